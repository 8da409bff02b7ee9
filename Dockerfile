# Build with "make image", which first compiles the static binaries.
FROM scratch AS commands
COPY bin/image/ca-certificates.crt /etc/ssl/certs/
COPY bin/image/sqlthrottle bin/image/pruner /usr/bin/
COPY --chown=65532:65532 bin/image/data /data
USER 65532:65532
WORKDIR /data

# The compose stack's image adds the example app.
FROM commands AS demo
COPY bin/image/login /usr/bin/

FROM commands
ENTRYPOINT ["sqlthrottle"]
CMD ["help"]
