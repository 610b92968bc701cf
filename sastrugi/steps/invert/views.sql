-- Maps of 0.1.0 have no status: all were made, along great circles.
CREATE OR REPLACE VIEW models AS
SELECT * REPLACE (
    coalesce(status, 'ok') AS status,
    if(status IS NULL, 'straight', ray_shape) AS ray_shape
)
FROM stored.models AS as_stored;

-- One row per map, path and cell that its ray crosses, whether straight or bent
CREATE VIEW map_ray_cells AS
SELECT
    wave, -- rayleigh or love
    kind, -- group or phase
    period_s, -- Period
    station_a, -- The virtual source
    station_b, -- The receiver
    unnest(cells) AS cell, -- The cell
    unnest(lengths_km) AS length_km -- Length within it
FROM bent_rays
UNION ALL
SELECT wave, kind, period_s, station_a, station_b, cell, length_km
FROM (SELECT DISTINCT wave, kind, period_s, station_a, station_b FROM residuals)
SEMI JOIN (FROM models WHERE ray_shape = 'straight') USING (wave, kind, period_s)
JOIN ray_cells USING (station_a, station_b);
