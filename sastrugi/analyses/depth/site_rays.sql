-- The rays of one named site, which is `all`, a region, or two stations with a space between.
CREATE VIEW site_rays AS
FROM rays
ANTI JOIN (FROM residuals WHERE rejected) AS outliers ON {same_key(rays, outliers)}
WHERE getvariable('site') IN ('all', station_a || ' ' || station_b, station_b || ' ' || station_a)
    OR (station_a, station_b) IN (
        SELECT (station_a, station_b) FROM region_paths WHERE region = getvariable('site')
    )
