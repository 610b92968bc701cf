-- Give each span and each day's piece of the archive index its station.
-- Reads `archive_index`, the `epochs` and `sites` that the metadata resolve to, and the one
-- `spelling` of each recorded seed id.

CREATE MACRO code_of(seed_id) AS split_part(seed_id, '.', 1) || '.' || split_part(seed_id, '.', 2);

CREATE TABLE placed AS
SELECT
    code_of(seed_id) AS code, seed_id, station, origin = 'header' AS from_header,
    coalesce(start_time, TIMESTAMP '1000-01-01') AS start_time,
    coalesce(end_time, TIMESTAMP '9999-01-01') AS end_time
FROM epochs
WHERE latitude IS NOT NULL;

-- Records without a network code take the network of the one station that has their name.
CREATE TABLE networks AS
SELECT '.' || split_part(seed_id, '.', 2) AS code, min(split_part(seed_id, '.', 1)) AS network
FROM epochs
WHERE NOT starts_with(seed_id, '.')
GROUP BY 1
HAVING count(DISTINCT split_part(seed_id, '.', 1)) = 1;

CREATE TABLE all_spans AS
SELECT
    row_number() OVER () AS id,
    span.* REPLACE (coalesce(network, '') || meant AS seed_id)
FROM (SELECT path, unnest(spans, recursive := true) FROM archive_index) AS span
JOIN spelling ON written = seed_id
LEFT JOIN networks ON code = code_of(meant);

CREATE TABLE all_pieces AS
SELECT
    -row_number() OVER () AS id,
    piece.* REPLACE (coalesce(network, '') || meant AS seed_id),
    written AS recorded_id
FROM (SELECT path, unnest(pieces, recursive := true) FROM archive_index) AS piece
JOIN spelling ON written = seed_id
LEFT JOIN networks ON code = code_of(meant);

-- The site is that of the epoch that overlaps longest, the channel's own epochs first, and
-- of two the later.
-- A SAC header dates only its own file, so a code that SAC headers place at a single site
-- stands there at all times.
CREATE TABLE site_of AS
WITH wanted AS (
    SELECT id, seed_id, code_of(seed_id) AS code, start_time, end_time FROM all_spans
    UNION ALL
    SELECT id, seed_id, code_of(seed_id), day::TIMESTAMP, day + INTERVAL 1 DAY FROM all_pieces
),
undated AS (
    SELECT code, min(station) AS station
    FROM placed
    GROUP BY code
    HAVING count(DISTINCT station) = 1 AND bool_or(from_header)
),
dated AS (
    SELECT
        id,
        arg_max(station, (
            placed.seed_id = wanted.seed_id,
            epoch(least(placed.end_time, wanted.end_time))
                - epoch(greatest(placed.start_time, wanted.start_time)),
            placed.start_time,
            station
        )) AS station
    FROM wanted
    JOIN placed
        ON placed.code = wanted.code
        AND placed.start_time < wanted.end_time
        AND wanted.start_time < placed.end_time
    GROUP BY id
)
SELECT
    id,
    coalesce(dated.station, undated.station, code) AS station,
    coalesce(dated.station, undated.station) IS NOT NULL AS located
FROM wanted
LEFT JOIN dated USING (id)
LEFT JOIN undated USING (code);

-- A table, since the views are read only after the run has checked that the index is unchanged.
CREATE TABLE all_files AS
SELECT path, status, reason, format, size_bytes, reading FROM archive_index;

CREATE VIEW files AS
SELECT * FROM all_files ORDER BY path;

CREATE VIEW availability AS
SELECT * FROM all_spans JOIN site_of USING (id) ORDER BY seed_id, start_time, path;

CREATE VIEW pieces AS
SELECT * FROM all_pieces JOIN site_of USING (id) ORDER BY day, station, seed_id, checksum, path, member;

CREATE VIEW channels AS
SELECT *, response_id IS NOT NULL AS has_response
FROM epochs
ORDER BY seed_id, start_time, path;

CREATE VIEW stations AS
SELECT * FROM sites
UNION ALL BY NAME
SELECT DISTINCT station FROM site_of WHERE station NOT IN (SELECT station FROM sites)
ORDER BY station;

CREATE VIEW response_documents AS
SELECT response_id, any_value(response) AS response
FROM (SELECT unnest(epochs, recursive := true) FROM archive_index)
WHERE response_id IS NOT NULL
GROUP BY response_id
ORDER BY response_id;

CREATE TABLE sac_events AS
SELECT DISTINCT * -- beside an unnested struct, DISTINCT would compare its first field alone
FROM (SELECT unnest(events, recursive := true) FROM archive_index)
ORDER BY ALL;
