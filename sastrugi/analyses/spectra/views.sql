-- One row per channel, period and decibel: the probability density of the spectra
CREATE VIEW spectral_probabilities AS
SELECT
    station, -- The station
    seed_id, -- Its channel
    period_s, -- Period
    level AS power_db, -- Centre of the bin
    count(*) / sum(count(*)) OVER (PARTITION BY station, seed_id, period_s) AS probability -- Share of the windows
FROM (SELECT *, round(power_db) AS level FROM spectra)
GROUP BY 1, 2, 3, 4;

-- One row per channel, season and microseism
CREATE VIEW seasonal_microseisms AS
SELECT
    station, -- The station
    seed_id, -- Its channel
    season, -- As in stack.seasons
    band, -- primary or secondary
    median(power_db) AS power_db, -- Median of the days
    count(*) AS days -- Their number
FROM microseisms
GROUP BY 1, 2, 3, 4;
