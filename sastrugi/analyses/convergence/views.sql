-- One row per pair, epoch, kind and period: how many days its velocity takes to settle
CREATE VIEW days_needed AS
SELECT
    station_a, -- The virtual source
    station_b, -- The receiver
    components, -- Component at a, then at b
    epoch, -- The named set of days
    wave, -- rayleigh or love
    kind, -- group or phase
    period_s, -- Period
    min(days) FILTER (stays AND 2 * days <= total) AS days, -- From here on it is settled; NULL unless that is within half of the pair's days
    max(days) AS days_available -- Days in the epoch
FROM (
    SELECT
        *,
        bool_and(settled) OVER (
            PARTITION BY station_a, station_b, components, epoch, kind, period_s ORDER BY days DESC
        ) AS stays,
        max(days) OVER (PARTITION BY station_a, station_b, components) AS total
    FROM convergence
)
GROUP BY 1, 2, 3, 4, 5, 6, 7;

-- One row per pair, epoch and period: the power law of SNR against days, fitted where SNR is 4 or more
CREATE VIEW snr_growth AS
SELECT
    station_a, -- The virtual source
    station_b, -- The receiver
    components, -- Component at a, then at b
    epoch, -- The named set of days
    period_s, -- Period
    regr_slope(ln(snr), ln(days)) AS exponent, -- 0.5 for a steady wave in random noise
    exp(regr_intercept(ln(snr), ln(days))) AS snr_of_one_day, -- The law's factor
    count(*) AS steps -- Points fitted
FROM convergence
WHERE kind = 'group' AND snr >= 4
GROUP BY 1, 2, 3, 4, 5
HAVING count(*) >= 3;
