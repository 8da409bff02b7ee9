VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo devel)
PLATFORMS ?= linux/amd64 linux/arm64 darwin/amd64 darwin/arm64 windows/amd64
IMAGE ?= sqlthrottle:$(VERSION)
# The longest packages start first, so that none is left to run alone at the end.
PACKAGES ?= ./integration ./sqlthrottle/httpthrottle ./...
TESTFLAGS ?=
FUZZTIME ?= 10s
ARGS ?=
AGAINST ?=
CLUSTERS ?= Galera|Pgpool|CachedSequence|Citus
APPS ?= django wordpress dokuwiki mediawiki roundcube phpmyadmin jupyter cacti adminer icingaweb2
GOLANGCI_LINT_VERSION = v2.15.0
GOLANGCI_LINT ?= $(CURDIR)/bin/golangci-lint-$(GOLANGCI_LINT_VERSION)/golangci-lint
APIDIFF_VERSION = v0.0.0-20261121134650-e1094eeca1b5
APIDIFF ?= $(CURDIR)/bin/apidiff-$(APIDIFF_VERSION)/apidiff
COMPOSE ?= $(shell docker compose version >/dev/null 2>&1 && echo docker compose || echo docker-compose)

BUILD = CGO_ENABLED=0 go build -trimpath -ldflags '-s -w -X main.version=$(VERSION)'
COMMANDS = ./cmd/sqlthrottle ./cmd/pruner
BROWSER = sqlthrottle/httpthrottle/browser
CONSOLE = sqlthrottle/console/assets
TEST = go run ./internal/testkit/testdb/cmd go test -timeout 20m
# Every build tag that hides tests from "make test".
TAGS = apps,clusters,pictures,release,slow
GREP_TESTS = grep -r --include '*_test.go'
SLOW_FILES = $(shell $(GREP_TESTS) -l '^//go:build.* slow' .)

.PHONY: help demo test test-slow release-check mysql8 recipes apps clusters galera fuzz bench bench-release peace siege pictures lint lint-go lint-js linter tools dist deb-test image image-files compose-up compose-down compose-test

help: ## List these targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "  %-13s %s\n", $$1, $$2 }' Makefile

demo: ## Run the example app, the console and a simulated attack on SQLite, at http://127.0.0.1:8080
	go run ./examples/login $(ARGS)

test: ## Run the tests on SQLite and, given Docker, on PostgreSQL and MySQL
	$(TEST) $(TESTFLAGS) $(PACKAGES)

test-slow: ## Run the slow scenarios: the tests in files with the build tag "slow"
	$(TEST) -tags slow -run "^($$(sed -n 's/^func \(Test[A-Za-z0-9_]*\).*/\1/p' $(SLOW_FILES) | paste -sd '|' -))$$" $(TESTFLAGS) $(sort $(dir $(SLOW_FILES)))

release-check: $(APIDIFF) ## Check that each release's programs and data still work
	scripts/release.sh check $(APIDIFF)
	$(TEST) -tags release -count 1 $(TESTFLAGS) ./integration/release
	scripts/release.sh bench
	cd bench && go vet -tags release .

mysql8: ## Check the suite's MySQL statements and the names against MySQL 8's grammar and collations
	cd mysql8 && go test -count 1 -timeout 20m $(TESTFLAGS) ./...

recipes: ## Test the recipes for other frameworks
	cd examples/recipes && go test $(TESTFLAGS) ./...

apps: ## Install APPS and Dovecot from Debian's packages, and test serve in front of them
	scripts/apps.sh install $(APPS) dovecot
	APPS='$(APPS)' go test -tags apps -run '^Test(Apps|Dovecot)' -count 1 -timeout 20m $(TESTFLAGS) ./cmd/sqlthrottle

clusters: ## Test on Galera, behind Pgpool-II, with ids handed out in blocks and, given an image, on Citus
	SQLTHROTTLE_TEST_REQUIRE=1 go test -tags clusters -run '^Test($(CLUSTERS))' -count 1 -v $(TESTFLAGS) ./integration/faults

galera: CLUSTERS = Galera
galera: clusters ## Run only the test on a three-node MariaDB Galera cluster

fuzz: ## Run every fuzz target for FUZZTIME
	@$(GREP_TESTS) -o '^func Fuzz[A-Za-z0-9_]*' . | while IFS=': ' read -r file _ name; do \
		echo "$$name in $${file%/*}"; \
		go test -run '^$$' -fuzz "^$$name\$$" -fuzztime $(FUZZTIME) "$${file%/*}" || exit; \
	done

bench: ## Measure the throttle beside its peers
	cd bench && go run . $(ARGS)

bench-release: ## Measure it beside the last release, or the commit AGAINST, in shorter rounds
	scripts/release.sh bench $(AGAINST)
	cd bench && go run -tags release . -peers=false -rounds 4 -time 400ms -history 100000 -known 10000 $(ARGS)

peace: ## Simulate honest people and no attack, under each preset
	cd internal/testkit/siege && go test -run '^TestPeace(InCrowds|HasLimits|HasFewRisks|GivesTrustInTheEnd)?$$' -args -whole $(ARGS)

siege: ## Simulate attacks beside real users
	go run ./internal/testkit/siege/cmd $(ARGS)

pictures: ## Make the manual's pictures from a simulated night, or the report's from the log in ARGS
	SQLTHROTTLE_TEST_REQUIRE=1 go test -tags pictures -count 1 ./internal/testkit/pictures -args -- $(ARGS)

lint: lint-go lint-js ## Check the Go and the JavaScript

lint-go: linter
	$(GOLANGCI_LINT) run --build-tags $(TAGS) ./...
	go vet -tags $(TAGS) ./...
	cd bench && $(GOLANGCI_LINT) run ./... && go vet ./...
	cd examples/recipes && $(GOLANGCI_LINT) run ./... && go vet ./...
	cd mysql8 && $(GOLANGCI_LINT) run ./... && go vet ./...

lint-js:
	NODE_PATH=/usr/share/nodejs eslint -f unix $(BROWSER)
	tsc -p $(BROWSER)
	NODE_PATH=/usr/share/nodejs eslint -f unix -c $(BROWSER)/.eslintrc.json $(CONSOLE)
	tsc -p $(CONSOLE)

linter: $(GOLANGCI_LINT)

tools: linter $(APIDIFF)

$(APIDIFF):
	GOBIN=$(@D) go install golang.org/x/exp/cmd/apidiff@$(APIDIFF_VERSION)

$(GOLANGCI_LINT):
	GOBIN=$(@D) go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(GOLANGCI_LINT_VERSION)

dist: ## Build static binaries for PLATFORMS, and Debian packages, into dist/
	rm -rf dist
	set -e; for platform in $(PLATFORMS); do \
		os=$${platform%/*} arch=$${platform#*/}; name=sqlthrottle-$(VERSION)-$$os-$$arch; \
		GOOS=$$os GOARCH=$$arch $(BUILD) -o dist/$$name/ $(COMMANDS); \
		cp LICENSE dist/$$name/; \
		tar -C dist -czf dist/$$name.tar.gz $$name; \
		[ $$os = linux ] || continue; \
		command -v dpkg-deb >/dev/null || { echo "No dpkg-deb, so no .deb for $$arch." >&2; continue; }; \
		scripts/deb.sh dist/$$name $$arch '$(VERSION)' dist; \
	done
	cd dist && $$(command -v sha256sum || echo shasum -a 256) $$(ls | grep -E '\.(tar\.gz|deb)$$') >SHA256SUMS

deb-test: ## Install the Debian package in a clean container, and attack an app behind it and nginx
	$(MAKE) dist PLATFORMS=linux/$$(go env GOARCH)
	scripts/deb-test.sh dist/*.deb

image: image-files ## Build the container image IMAGE, with both commands
	docker build -t $(IMAGE) .

image-files:
	mkdir -p bin/image/data
	GOOS=linux $(BUILD) -o bin/image/ $(COMMANDS) ./examples/login
	cat $(firstword $(wildcard /etc/ssl/certs/ca-certificates.crt /etc/pki/tls/certs/ca-bundle.crt /etc/ssl/cert.pem) /dev/null) >bin/image/ca-certificates.crt

.env:
	umask 077; for name in SQLTHROTTLE_SECRET DEMO_PASSWORD; do \
		echo "$$name=$$(od -An -N24 -tx1 /dev/urandom | tr -d ' \n')"; \
	done >$@

compose-up: image-files .env ## Start the databases, two replicas of the example and the pruner
	postgres=$${POSTGRES_IMAGE:-$$(scripts/image.sh find postgres)} && \
	mysql=$${MYSQL_IMAGE:-$$(scripts/image.sh find mysql)} && \
	POSTGRES_IMAGE=$$postgres MYSQL_IMAGE=$$mysql $(COMPOSE) up --build --detach
	@echo "The replicas are at http://127.0.0.1:$${DEMO_PORT_1:-8081} and http://127.0.0.1:$${DEMO_PORT_2:-8082}"

compose-down: .env ## Remove that stack and its data
	$(COMPOSE) down --volumes

compose-test: ## Start a copy of that stack, check it as a user would, and remove it
	COMPOSE='$(COMPOSE)' scripts/compose-test.sh
