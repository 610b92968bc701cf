-- Compare each chunk's amplitude with its channel's norm: the median over the year around it.
-- A running median follows a lasting change of gain, and no earthquake moves it.
-- `chunk_figures` has the days of $year, and those of half a year on each side.
WITH compared AS (
    SELECT
        *,
        amplitude / median(amplitude) OVER (
            PARTITION BY station, component, seed_id ORDER BY day
            RANGE BETWEEN INTERVAL 182 DAYS PRECEDING AND INTERVAL 182 DAYS FOLLOWING
        ) AS amplitude_ratio
    FROM chunk_figures
),
judged AS (
    SELECT
        *,
        -- The horizontals are rotated together, so they stand or fall together.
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
