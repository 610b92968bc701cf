-- Judge each chunk by the days around it. `month_figures` has the days of $year, and those of half
-- a year on each side.
--
-- A recording of under a day that runs through midnight is judged as a whole. A part of it that
-- lacks only coverage has an amplitude, and is accepted if both parts have enough together.
WITH halves AS (
    SELECT evening.station, evening.component, unnest([evening.day, morning.day]) AS day
    FROM month_figures AS evening
    JOIN month_figures AS morning
        ON (morning.station, morning.component, morning.seed_id, morning.day)
            = (evening.station, evening.component, evening.seed_id, evening.day + 1)
    WHERE evening.end_s >= 86400 - $slack_s AND evening.start_s > $slack_s
        AND morning.start_s <= $slack_s AND morning.end_s < evening.start_s
        AND evening.amplitude IS NOT NULL AND morning.amplitude IS NOT NULL
        AND evening.coverage + morning.coverage >= $min_coverage
),
-- The horizontals are rotated together, so they stand or fall together.
covered AS (
    SELECT
        month_figures.*,
        bool_and(accepted OR halves.day IS NOT NULL) OVER (
            PARTITION BY station, day, component = 'Z'
        ) AS has_enough
    FROM month_figures
    LEFT JOIN halves USING (station, component, day)
),
usable AS (
    SELECT * EXCLUDE (has_enough) REPLACE (
        has_enough AS accepted,
        if(has_enough, NULL, reason) AS reason,
        if(has_enough, amplitude, NULL) AS amplitude
    )
    FROM covered
),
-- Each amplitude is compared with its channel's norm: the median over the year around it.
-- A running median follows a lasting change of gain, and no earthquake moves it.
compared AS (
    SELECT
        *,
        amplitude / median(amplitude) OVER (
            PARTITION BY station, component, seed_id ORDER BY day
            RANGE BETWEEN INTERVAL 182 DAYS PRECEDING AND INTERVAL 182 DAYS FOLLOWING
        ) AS amplitude_ratio
    FROM usable
),
judged AS (
    SELECT
        *,
        arg_max(amplitude_ratio, abs(ln(amplitude_ratio))) OVER (
            PARTITION BY station, day, component = 'Z'
        ) AS worst,
        coalesce($max_ratio > 0 AND greatest(worst, 1 / worst) > $max_ratio, false) AS odd
    FROM compared
)
SELECT * REPLACE (
    accepted AND NOT odd AS accepted,
    CASE WHEN odd THEN printf('amplitude: %.3g times the channel''s norm', worst) ELSE reason END
        AS reason
)
FROM judged
WHERE year(day) = $year
ORDER BY station, component, day
