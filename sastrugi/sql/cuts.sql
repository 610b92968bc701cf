-- One row of `cuts` for each rule that a measurement fails. The variables are the settings of
-- [select]. A threshold of 0 turns its rule off, and a rule does not apply to a measurement
-- that lacks its figure, as imports do. The braces stand for the key of a measurement, which
-- __init__.py defines. A large network is cut in parts, and `measurements` is then one of them.
CREATE MACRO at_least(rule, value, threshold) AS
    CASE WHEN threshold > 0 AND value < threshold
        THEN {'rule': rule, 'value': value::DOUBLE, 'threshold': threshold::DOUBLE} END;

CREATE MACRO at_most(rule, value, threshold) AS
    CASE WHEN threshold > 0 AND value > threshold
        THEN {'rule': rule, 'value': value::DOUBLE, 'threshold': threshold::DOUBLE} END;

-- Noise makes no ridge that is both long and clear as a whole, so its weak parts are the wave too.
-- A user who has raised min_snr above its default wants none of them.
CREATE MACRO is_weak_on_long_ridge(snr, ridge_snr, ridge_span) AS
    coalesce(
        getvariable('min_ridge_span') > 0
        AND getvariable('min_snr') <= 5
        AND snr BETWEEN 3 AND 5
        AND ridge_span >= getvariable('min_ridge_span')
        AND ridge_snr >= 2 * getvariable('min_ridge_snr'),
        false
    );

CREATE TABLE cuts AS
SELECT
    {key},
    unnest(list_filter([
        -- Stations within a metre of each other span no path, and antipodes no single one.
        at_least('distance', if(station_a = station_b, 0, distance_km), 0.001),
        at_most('distance', distance_km, 19900),
        CASE WHEN source_cuts IS NOT NULL
            THEN {'rule': 'source', 'value': NULL::DOUBLE, 'threshold': NULL::DOUBLE} END,
        at_least('snr', snr, if(is_excused, 0, getvariable('min_snr'))),
        at_least('wavelengths', wavelengths, getvariable('min_wavelengths')),
        at_least('ridge_snr', ridge_snr, getvariable('min_ridge_snr')),
        at_most('sigma', sigma_km_s, getvariable('max_sigma_km_s')),
        -- No single season can show a wave that is weak in all of them together.
        at_least(
            'seasons', good_seasons / seasons, if(is_excused, 0, getvariable('min_good_seasons'))
        ),
        at_most('sides', side_conflict, getvariable('max_side_difference')),
        at_most('early', group_over_phase, getvariable('max_group_over_phase')),
        at_most('fast', over_neighbours, getvariable('max_over_neighbours')),
        at_most('notch', notch_db, getvariable('max_notch_db')),
        at_most('jump', jump, getvariable('max_jump')),
        at_least('cycle', cycle_margin, getvariable('min_cycle_margin')),
        at_most('crossings', crossing_mismatch, getvariable('max_crossing_mismatch')),
        at_least('histogram', h.count, if(epoch = 'all', h.threshold, 0))
    ], lambda failed: failed IS NOT NULL), recursive := true)
FROM (
    SELECT
        *,
        bin_of(velocity_km_s) AS bin,
        is_weak_on_long_ridge(snr, ridge_snr, ridge_span) AS is_excused
    FROM measurements
) AS m
LEFT JOIN (
    SELECT wave, kind, period_s, bin_of(velocity_km_s) AS bin, count, threshold FROM histogram
) AS h USING (wave, kind, period_s, bin);

INSERT INTO cuts BY NAME
SELECT {key}, 'manual' AS rule, min(line) AS value
FROM rejected -- see rejections.sql
GROUP BY ALL;

CREATE VIEW uncut AS
SELECT *
FROM measurements
ANTI JOIN cuts ON {same_key(measurements, cuts)};

CREATE VIEW rays AS SELECT * FROM uncut WHERE epoch = 'all';

CREATE VIEW epoch_rays AS SELECT * FROM uncut WHERE epoch != 'all';
