-- For each site with a profile and both waves: how much faster its Love waves are, beside its
-- Rayleigh waves, than its best model allows. That is given as a share, and in sigmas.
WITH residuals AS (
    SELECT
        site,
        wave,
        avg(velocity_km_s / predicted_km_s - 1) AS share,
        avg((velocity_km_s - predicted_km_s) / sigma_km_s) AS sigmas
    FROM depth_fits
    SEMI JOIN (FROM depth_sites WHERE status = 'ok') USING (site)
    GROUP BY site, wave
)
SELECT love.share - rayleigh.share AS share, love.sigmas - rayleigh.sigmas AS sigmas
FROM (FROM residuals WHERE wave = 'love') AS love
JOIN (FROM residuals WHERE wave = 'rayleigh') AS rayleigh USING (site)
