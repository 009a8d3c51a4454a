import { settings } from "./settings.ts"

/**
 * Judges and stores one round of appends, none of which looks at what another of them writes (rounds.ts sees to that).
 * Arguments are columns: of writes, events, keys and conditions, each row with the number of its append or write.
 * The answer is a JSON array with one verdict for each append.
 */
export const appendEvents: string = `
create function append_events(
  append_count integer,
  write_append integer[], write_stream text[], write_version bigint[], write_last_id uuid[], write_count integer[],
  event_write integer[], event_id uuid[], event_type text[], event_schema_version integer[], event_size integer[],
  event_tag_list text[], event_data text, event_metadata text,
  key_append integer[], key_name text[], key_fingerprint text[], key_outcome text[],
  condition_append integer[], condition_query text[], condition_after bigint[],
  must_commit boolean
) returns json language plpgsql ${settings}
as $$
declare
  verdicts json[] := array_fill(null::json, array[append_count]);
  head bigint;
  at timestamptz;
  found_row record;
  actual bigint[];
  last_id uuid[];
  -- For each write, what to add to an event's number to get its position and its version. Null if it is refused.
  position_shift bigint[] := array_fill(null::bigint, array[cardinality(write_append)]);
  version_shift bigint[] := position_shift;
  written text[] := '{}';
  written_version bigint[] := '{}';
  versions bigint[];
  w integer := 1;
  k integer := 1;
  events_before integer := 0;
  base bigint;
  slot integer;
begin
  perform lock_log();
  select position, recorded_at into head, at from events order by position desc limit 1;
  head := coalesce(head, 0);
  at := greatest(at, date_trunc('milliseconds', clock_timestamp()));

  if cardinality(key_name) > 0 then
    for found_row in
      select given.append, stored.* from unnest(key_append, key_name) with ordinality as given (append, key, n)
      join idempotency_keys stored using (key) order by given.n desc
    loop
      verdicts[found_row.append] := json_build_array('key', found_row.position, found_row.versions,
        extract(epoch from found_row.recorded_at) * 1000, found_row.key, found_row.fingerprint, found_row.outcome);
    end loop;
  end if;

  for found_row in select array_position(event_id, id) as n from events where id = any (event_id) loop
    slot := write_append[event_write[found_row.n]];
    verdicts[slot] := coalesce(verdicts[slot], json_build_array('id'));
  end loop;

  select array_agg(coalesce(last.version, 0)), array_agg(last.id) into actual, last_id
  from unnest(write_stream) as given (stream) left join lateral (
    select version, id from events where stream = given.stream order by version desc limit 1
  ) last on true;

  for i in 1 .. cardinality(write_append) loop
    if write_version[i] <> actual[i] or (write_last_id[i] is not null and write_last_id[i] is distinct from last_id[i]) then
      verdicts[write_append[i]] := coalesce(verdicts[write_append[i]],
        json_build_array('version', i - array_position(write_append, write_append[i]), actual[i]));
    end if;
  end loop;

  for i in 1 .. cardinality(condition_append) loop
    continue when verdicts[condition_append[i]] is not null;
    select min(matched) into base from match_events(condition_query[i]::jsonb, condition_after[i], head, 1) matched;
    if base is not null then verdicts[condition_append[i]] := json_build_array('condition', base); end if;
  end loop;

  -- An error, so that the statements before this call are rolled back.
  if must_commit and verdicts[1] is not null then
    raise 'The append was refused' using errcode = 'FS001', detail = array_to_json(verdicts)::text;
  end if;

  for a in 1 .. append_count loop
    versions := '{}';
    while write_append[w] = a loop
      if verdicts[a] is null then
        slot := array_position(written, write_stream[w]);
        base := coalesce(written_version[slot], actual[w]);
        slot := coalesce(slot, cardinality(written) + 1);
        written[slot] := write_stream[w];
        written_version[slot] := base + write_count[w];
        position_shift[w] := head - events_before;
        version_shift[w] := base - events_before;
        head := head + write_count[w];
        versions := versions || written_version[slot];
      end if;
      events_before := events_before + write_count[w];
      w := w + 1;
    end loop;
    while key_append[k] = a loop
      if verdicts[a] is null then
        insert into idempotency_keys values (key_name[k], key_fingerprint[k], key_outcome[k], head, versions, at);
      end if;
      k := k + 1;
    end loop;
    if verdicts[a] is null then
      verdicts[a] := json_build_array('committed', head, versions, extract(epoch from at) * 1000);
    end if;
  end loop;

  if cardinality(event_id) > 0 then
    with inserted as (
      insert into events (position, version, recorded_at, id, schema_version, size, stream, type, tags, data, metadata)
      select given.n + position_shift[given.write], given.n + version_shift[given.write], at, given.id,
        given.schema_version, given.size, write_stream[given.write], given.type, given.tags::text[],
        given.data::json, given.metadata::json
      from unnest(event_write, event_id, event_type, event_schema_version, event_size, event_tag_list,
        string_to_array(event_data, e'\\n'), string_to_array(event_metadata, e'\\n'))
        with ordinality as given (write, id, type, schema_version, size, tags, data, metadata, n)
      where position_shift[given.write] is not null
      returning position, tags
    )
    insert into event_tags select unnest(tags), position from inserted where tags <> '{}';
  end if;
  return array_to_json(verdicts);
end $$;
`
