/** The one lock that orders a store's commits. It is keyed by the table, so stores never share it. */
export const lockLog: string = `
create function lock_log() returns void language plpgsql set search_path from current as $$
begin
  -- Under a stricter level, the checks that follow would not see what the last holder committed.
  if current_setting('transaction_isolation') <> 'read committed' then
    raise 'Appending needs a READ COMMITTED transaction';
  end if;
  perform pg_advisory_xact_lock(1718578276, 'events'::regclass::oid::integer);
end $$;
`
