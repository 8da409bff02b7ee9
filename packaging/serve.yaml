# The settings of sqlthrottle.service. Each key is a flag of "sqlthrottle serve --help".
# The manual is /usr/share/doc/sqlthrottle/daemon.md.
#
#   sqlthrottle serve --config /etc/sqlthrottle/serve.yaml --check
#   systemctl enable --now sqlthrottle    # the first time
#   systemctl reload sqlthrottle          # after a change

# A database server also needs a secret, in /etc/sqlthrottle/environment, and "migrate: true".
dsn: sqlite:/var/lib/sqlthrottle/sqlthrottle.db

# The web server connects here. See /usr/share/doc/sqlthrottle/examples/nginx.conf.
addr: unix:/run/sqlthrottle/proxy.sock
socket-group: www-data

# Health and metrics.
#admin-addr: 127.0.0.1:9180

# Keep a record of logins for "sqlthrottle history", and watch for stolen passwords.
#history: 30d

# Nothing is protected until an app is listed here.
#sites:
#  blog:
#    host: blog.example.com
#    upstream: http://127.0.0.1:8000
#    app: wordpress
