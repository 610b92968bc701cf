-- Views that every connection has. `stored.<table>` is a table exactly as its files hold it.
-- The braces stand for the key of a measurement, which __init__.py defines.

-- A day that fails only the amplitude check keeps its samples on disk, since later days can
-- change its channel's norm. A short record is stored without the zeros of the rest of its day.
CREATE OR REPLACE VIEW prepared AS
SELECT p.* REPLACE (
    CASE WHEN skipped IS NULL THEN samples ELSE list_resize(
        list_resize([]::FLOAT[], skipped, 0) || excerpt, round(86400 / delta_s)::BIGINT, 0
    ) END AS samples
)
FROM stored.prepared AS p
SEMI JOIN (SELECT * FROM chunks WHERE accepted) AS c USING (station, component, day);

-- The inversion's outliers are cuts like any other.
CREATE OR REPLACE VIEW cuts AS
SELECT * FROM stored.cuts AS as_stored
UNION ALL BY NAME
SELECT {key}, 'residual' AS rule, abs(deviations) AS value, threshold
FROM residuals
WHERE rejected;

CREATE OR REPLACE VIEW rays AS
SELECT *
FROM stored.rays AS as_stored
ANTI JOIN (SELECT * FROM residuals WHERE rejected) AS outliers
    ON {same_key(as_stored, outliers, residuals)};

CREATE OR REPLACE VIEW epoch_rays AS
SELECT *
FROM stored.epoch_rays AS as_stored
ANTI JOIN (SELECT * FROM residuals WHERE rejected) AS outliers
    ON {same_key(as_stored, outliers, residuals)};

-- A download that is under way has not yet merged its answers with those of earlier ones.
CREATE OR REPLACE VIEW requests AS
SELECT * FROM stored.requests AS as_stored
QUALIFY row_number() OVER (PARTITION BY centre, seed_id, day ORDER BY time DESC) = 1;

-- Where one stack must stand for a pair that is both correlated and imported, it is the project's.
CREATE VIEW stored.stack_of_pair AS
FROM stacks
WHERE source IS NULL
UNION ALL
FROM (FROM stacks WHERE source IS NOT NULL) AS imported
ANTI JOIN (FROM stacks WHERE source IS NULL) AS ours
    USING (station_a, station_b, components, epoch);

CREATE VIEW stored.imported_paths AS
SELECT station_a, station_b, distance_km, lat_a, lon_a, lat_b, lon_b, days
FROM imported_correlations
UNION ALL
SELECT DISTINCT station_a, station_b, distance_km, lat_a, lon_a, lat_b, lon_b, NULL
FROM imported_substacks
UNION ALL
SELECT DISTINCT station_a, station_b, distance_km, lat_a, lon_a, lat_b, lon_b, NULL
FROM imported_measurements;

CREATE OR REPLACE VIEW stations AS
SELECT * FROM stored.stations AS as_stored
UNION ALL
SELECT station, min(latitude), arg_min(longitude, latitude), NULL
FROM (
    SELECT station_a AS station, lat_a AS latitude, lon_a AS longitude FROM stored.imported_paths
    UNION ALL
    SELECT station_b, lat_b, lon_b FROM stored.imported_paths
)
ANTI JOIN stored.stations AS as_stored USING (station)
GROUP BY station;

CREATE OR REPLACE VIEW pairs AS
SELECT * FROM stored.pairs AS as_stored
UNION ALL BY NAME
SELECT
    station_a, station_b, max(days) AS common_days,
    arg_min(COLUMNS('distance_km|lat_.|lon_.'), distance_km)
FROM stored.imported_paths
ANTI JOIN stored.pairs AS as_stored USING (station_a, station_b)
GROUP BY station_a, station_b;

-- One row per station and day that a record touches
CREATE VIEW recorded_days AS
SELECT DISTINCT
    station, -- The station
    unnest(generate_series(
        (start_time + to_seconds(0.02 / sampling_rate_hz))::DATE::TIMESTAMP,
        end_time - to_seconds(0.98 / sampling_rate_hz),
        INTERVAL 1 DAY
    ))::DATE AS day -- The UTC day
FROM availability;

-- One row per year with records
CREATE VIEW stations_per_year AS
SELECT
    year(day) AS year, -- The year
    count(DISTINCT station) AS stations, -- Stations with records in it
    count(*) AS station_days -- Days with records, summed over the stations
FROM recorded_days
GROUP BY ALL
ORDER BY ALL;

-- One row per station with records
CREATE VIEW days_per_station AS
SELECT
    station, -- The station
    count(*) AS days, -- Days with records
    min(day) AS first_day, -- The first of them
    max(day) AS last_day -- The last of them
FROM recorded_days
GROUP BY ALL
ORDER BY ALL;

-- One row per stack and part, each from lag 0 on
CREATE VIEW stack_parts AS
WITH sides AS (
    SELECT
        *,
        round(-lag_start_s / delta_s)::INTEGER + 1 AS zero,
        samples[zero:] AS causal,
        list_reverse(samples[:zero]) AS acausal,
        CASE
            WHEN len(acausal) < 2 THEN causal
            WHEN len(causal) < 2 THEN acausal
            ELSE [(pair[1] + pair[2]) / 2 FOR pair IN list_zip(causal, acausal, true)]
        END::FLOAT[] AS folded
    FROM stacks
)
SELECT
    station_a, -- The virtual source
    station_b, -- The receiver
    components, -- Component at a, then at b
    epoch, -- The named set of days
    unnest(['causal', 'acausal', 'symmetric', 'greens_function']) AS part, -- Which part
    delta_s, -- Time between samples
    unnest([causal, acausal, folded, greens_function]) AS samples, -- The waveform
    source -- The imported file; NULL for the project's own stack
FROM sides;

-- One row per region and bin of period and velocity that its rays fill
CREATE VIEW region_histogram AS
SELECT
    region, -- The region
    wave, -- rayleigh or love
    kind, -- group or phase
    period_s, -- Period
    origin + (floor((r.velocity_km_s - origin) / width) + 0.5) * width AS velocity_km_s, -- Bin centre
    count(*) AS count -- Rays wholly inside the region
FROM rays AS r
JOIN region_paths USING (station_a, station_b)
CROSS JOIN (SELECT min(velocity_km_s - width_km_s / 2) AS origin, min(width_km_s) AS width FROM histogram)
GROUP BY 1, 2, 3, 4, 5
ORDER BY ALL;

-- One row per region and period: the mean of the rays wholly inside it
CREATE VIEW region_curves AS
SELECT
    region, -- The region
    wave, -- rayleigh or love
    kind, -- group or phase
    period_s, -- Period
    1 / avg(slowness) AS velocity_km_s, -- Inverse of the paths' mean slowness
    stddev_samp(1 / slowness) AS spread_km_s, -- Standard deviation of the paths
    coalesce(stddev_samp(1 / slowness), min(sigma)) / sqrt(count(*)) AS sigma_km_s, -- Error of the mean
    count(*) AS paths -- Paths averaged
FROM (
    SELECT
        station_a, station_b, wave, kind, period_s,
        avg(1 / velocity_km_s) AS slowness, min(sigma_km_s) AS sigma
    FROM rays
    GROUP BY ALL
)
JOIN region_paths USING (station_a, station_b)
GROUP BY 1, 2, 3, 4
ORDER BY ALL;

-- One row per day, destination and sub-folder of the relay's outbox
CREATE VIEW transfers_per_day AS
SELECT
    time::DATE AS day, -- The UTC day
    destination, -- The destination
    folder, -- The sub-folder
    count(*) FILTER (status = 'delivered') AS files, -- Files delivered
    coalesce(sum(size_bytes) FILTER (status = 'delivered'), 0)::BIGINT AS size_bytes, -- Their size
    coalesce(sum(link_bytes), 0)::BIGINT AS link_bytes, -- Bytes on the link, but for broken attempts
    count(*) FILTER (status = 'duplicate') AS duplicates, -- Files that needed no sending
    count(*) FILTER (status IN ('interrupted', 'failed')) AS failures -- Attempts that failed
FROM transfers
GROUP BY 1, 2, 3
ORDER BY 1, 2, 3;
