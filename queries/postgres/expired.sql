SELECT id, expires_us FROM {{prefix}}login_log
WHERE expires_us BETWEEN $1::bigint AND $2::bigint
ORDER BY expires_us
LIMIT $3::bigint
