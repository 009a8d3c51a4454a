/** One advisory lock orders a store's commits. Its second key is the table's oid, so stores never share it. */
export const logLockClass = 1718578276

export const lockLog: string = `
create function lock_log() returns void language plpgsql set search_path from current set lock_timeout = '5s' as $$
declare
  log oid := 'events'::regclass;
begin
  -- Under a stricter level, the checks that follow would not see what the last holder committed.
  if current_setting('transaction_isolation') <> 'read committed' then
    raise 'Appending needs a READ COMMITTED transaction';
  end if;
  if pg_try_advisory_xact_lock(${logLockClass}, log::integer) then return; end if;
  begin
    perform pg_advisory_xact_lock(${logLockClass}, log::integer);
  exception when lock_not_available then
    -- A holder that waits for its client or sleeps is ended. One that waits for the disk or a replica is committing.
    begin
      perform pg_terminate_backend(pid) from pg_locks join pg_stat_activity using (pid)
      where locktype = 'advisory' and granted and database = datid and datname = current_database()
        and classid = ${logLockClass} and objid = log and objsubid = 2
        and wait_event_type in ('Client', 'Timeout') and state_change < clock_timestamp() - interval '3 seconds';
    exception when insufficient_privilege then null;
    end;
    perform pg_advisory_xact_lock(${logLockClass}, log::integer);
  end;
end $$;
`
