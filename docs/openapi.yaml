openapi: 3.0.3
info:
  title: sqlthrottle callout API
  version: "1"
  license: { name: MIT }
  description: |
    Served by `sqlthrottle serve`. Call `/v1/begin` before checking a password, and
    `/v1/settle` afterwards. An allowed attempt that is never settled stays a failure.

    A refusal is a result, with status 200. Any other status means that nothing was
    decided, and the password must not be checked. Bodies may hold 65,536 bytes.

    Every call acts on the realm of the site that serves it, and on no other.
servers:
  - url: http://127.0.0.1:8080
security:
  - token: []
  - {} # on loopback, when no token is set

paths:
  /v1/begin:
    post:
      operationId: begin
      summary: Ask whether a password may be checked
      description: If a limit is full only because of attempts that are not settled yet, the call waits up to 5 seconds for them.
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [ip]
              properties:
                ip: { $ref: "#/components/schemas/IP" }
                username: { $ref: "#/components/schemas/Username" }
                account: { $ref: "#/components/schemas/Account" }
                secret_name: { type: boolean, description: "`username` may be a secret, such as a token. It is counted, but kept out of the history, the log and webhooks." }
                password:
                  type: string
                  format: password
                  description: >-
                    For password rules, which count nothing without it. Only a keyed digest is stored, and only after a failure.
                    At a login, `""` and `x-oauth-basic` imply `secret_name`, so leave the field out if you do not pass passwords on.
                password_only: { type: boolean, description: "Nothing but `password` is checked, so the same wrong one again is no new guess." }
                scope: { type: string, description: "The site or user table that checks the password, if there are several. The same password in another scope is a new guess." }
                headless: { type: boolean, description: "The route's clients cannot solve a puzzle, so they meet hard limits and never `challenge`. Set it by route, never from what a client sends." }
                action: { type: string, description: "What is attempted if it is not a login, such as `sign-up`. It meets the policy's rules for that action, is counted apart from logins, and earns no device token. An action with no rule gets 400." }
                values:
                  type: object
                  additionalProperties: { type: string }
                  description: Values of the policy's named directions, counted with this login. One that no rule counts is ignored.
                device_token: { $ref: "#/components/schemas/DeviceToken" }
                solution: { type: string, description: A solved `puzzle`. }
                challenge_passed: { type: boolean, description: The client has passed the app's own CAPTCHA or second factor. }
            example: { username: alice, ip: 192.0.2.10 }
      responses:
        "200":
          description: The decision.
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [verdict, trusted, degraded]
                properties:
                  verdict:
                    type: string
                    enum: [allow, challenge, refuse]
                    description: Check the password only on `allow`. A caller that cannot put a challenge treats it as a refusal.
                  handle: { type: string, description: With `allow`; pass it to `/v1/settle`. }
                  retry_after: { type: integer, minimum: 1, description: "Unless allowed: seconds to wait." }
                  puzzle: { type: string, description: "With `challenge`, if the policy has proof of work: the puzzle to solve." }
                  rule: { type: string, description: "The rule behind the verdict. Log it, but do not show it to the client." }
                  reported: { type: string, enum: [challenge, refuse], description: What report-only rules would have said. }
                  trusted: { type: boolean, description: The device token was accepted. }
                  degraded: { type: boolean, description: Decided without the database. }
        4XX: { $ref: "#/components/responses/Rejected" }
        "503": { $ref: "#/components/responses/Unavailable" }

  /v1/settle:
    post:
      operationId: settle
      summary: Say how an allowed attempt ended
      description: Any replica with the same database, realm and secret can settle an attempt, once, within five minutes.
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [handle, outcome]
              properties:
                handle: { type: string }
                outcome:
                  type: string
                  enum: [success, unproven, failure, cancel]
                  description: >-
                    `unproven` is a right password that awaits a second step: no failure, and no trust until `/v1/confirm`.
                    `cancel` gives the attempt back, so use it only if the app could not try the login or the action.
                    An action that was carried out, such as a sign-up, is a `success` even though it checks no password.
                if_risky:
                  type: string
                  enum: [unproven, success]
                  description: >-
                    Asks for the risks of a `success`, and says how to settle it if there are any. With `success`, it earns
                    trust all the same. Other outcomes ignore this field.
      responses:
        "200":
          description: Settled. There is only `device_token`, except after `unproven` or `if_risky`.
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                properties:
                  device_token: { type: string, description: "Replaces the client's token; keep it in an HttpOnly cookie. Absent unless trust was earned." }
                  outcome: { type: string, enum: [success, unproven], description: How the attempt was settled. }
                  risks: { type: array, items: { $ref: "#/components/schemas/Risk" }, description: "Why the password may be stolen. Absent if they could not be read, and the success was then taken for risky." }
                  handle: { type: string, description: With `unproven`; pass it to `/v1/confirm`. }
        4XX: { $ref: "#/components/responses/Rejected" }
        "409":
          description: The attempt has been settled already.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/Error" }
        "503": { $ref: "#/components/responses/Unavailable" }

  /v1/confirm:
    post:
      operationId: confirm
      summary: Say that an unproven login has passed its second step
      description: >-
        Any replica can confirm a login, once, within 30 minutes. Name the account that the second step was for, as at `/v1/begin`.
        The handle is refused for another account, or if the account's trust has been revoked since.
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [handle]
              properties:
                handle: { type: string, description: From `/v1/settle`. }
                username: { $ref: "#/components/schemas/Username" }
                account: { $ref: "#/components/schemas/Account" }
                device_token: { $ref: "#/components/schemas/DeviceToken" }
      responses:
        "200": { $ref: "#/components/responses/Device" }
        4XX: { $ref: "#/components/responses/Rejected" }
        "409":
          description: The login has been confirmed already.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/Error" }
        "503": { $ref: "#/components/responses/Unavailable" }

  /v1/trust-device:
    post:
      operationId: trustDevice
      summary: Issue a device token without a login
      description: For a client that has proved in another way that it owns the account, such as by an e-mail link. Give `username` or `account`.
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties:
                username: { $ref: "#/components/schemas/Username" }
                account: { $ref: "#/components/schemas/Account" }
                device_token: { $ref: "#/components/schemas/DeviceToken" }
            example: { username: alice }
      responses:
        "200": { $ref: "#/components/responses/Device" }
        4XX: { $ref: "#/components/responses/Rejected" }
        "503": { $ref: "#/components/responses/Unavailable" }

  /v1/unlock:
    post:
      operationId: unlock
      summary: Lift the limits on an account or an address
      description: Give `username`, `account` or `ip`. An address keeps its counts unless it is given, and then loses those of every account.
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties:
                username: { $ref: "#/components/schemas/Username" }
                account: { $ref: "#/components/schemas/Account" }
                ip: { $ref: "#/components/schemas/IP" }
                operator: { $ref: "#/components/schemas/Operator" }
                reason: { $ref: "#/components/schemas/Reason" }
            example: { username: alice }
      responses:
        "200":
          description: The account is not locked.
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [forgiven]
                properties:
                  forgiven: { type: integer, minimum: 0, description: Failures that no longer count against it. }
        4XX: { $ref: "#/components/responses/Rejected" }
        "503": { $ref: "#/components/responses/Unavailable" }

  /v1/reset:
    post:
      operationId: reset
      summary: Let the owner in after a password reset
      description: >-
        Lifts the account's limits and its share of those of `ip`, ends the trust in all its devices and addresses, and trusts
        the caller by token and by address. With a second factor, call it after that step. Give `username` or `account`.
        The proxy's Basic pass (`sqlthrottle_basic`) still lasts its ten minutes, for the password that it was given for.
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [ip]
              properties:
                ip: { $ref: "#/components/schemas/IP" }
                username: { $ref: "#/components/schemas/Username" }
                account: { $ref: "#/components/schemas/Account" }
                device_token: { $ref: "#/components/schemas/DeviceToken" }
                operator: { $ref: "#/components/schemas/Operator" }
                reason: { $ref: "#/components/schemas/Reason" }
            example: { username: alice, ip: 192.0.2.10 }
      responses:
        "200": { $ref: "#/components/responses/Device" }
        4XX: { $ref: "#/components/responses/Rejected" }
        "503": { $ref: "#/components/responses/Unavailable" }

  /v1/revoke:
    post:
      operationId: revoke
      summary: End the trust in one of an account's devices or addresses, or in all
      description: >-
        Give `username` or `account`, and either `client` or `all`. Sessions of the app are not ended.
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties:
                username: { $ref: "#/components/schemas/Username" }
                account: { $ref: "#/components/schemas/Account" }
                client: { type: string, description: An `id` from `/v1/clients`. }
                all: { type: boolean, description: Every device and address of the account. }
                operator: { $ref: "#/components/schemas/Operator" }
                reason: { $ref: "#/components/schemas/Reason" }
            example: { username: alice, all: true, operator: sam, reason: lost phone }
      responses:
        "200": { $ref: "#/components/responses/Done" }
        4XX: { $ref: "#/components/responses/Rejected" }
        "501": { $ref: "#/components/responses/NoHistory" }
        "503": { $ref: "#/components/responses/Unavailable" }

  /v1/vouch:
    post:
      operationId: vouch
      summary: Say that a risky sign-in was the owner's
      description: >-
        Give `username` or `account`, and the `ip` of the sign-in.
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [ip]
              properties:
                username: { $ref: "#/components/schemas/Username" }
                account: { $ref: "#/components/schemas/Account" }
                ip: { $ref: "#/components/schemas/IP" }
                operator: { $ref: "#/components/schemas/Operator" }
                reason: { $ref: "#/components/schemas/Reason" }
            example: { username: alice, ip: 192.0.2.10, operator: sam, reason: rang her back }
      responses:
        "200": { $ref: "#/components/responses/Done" }
        4XX: { $ref: "#/components/responses/Rejected" }
        "501": { $ref: "#/components/responses/NoHistory" }
        "503": { $ref: "#/components/responses/Unavailable" }

  /v1/history:
    post:
      operationId: history
      summary: List attempts, operators' acts and notices, newest first
      description: >-
        A record must match every field that is given. Records are kept only under `--history`.
      security: [{ token: [] }, { readToken: [] }, {}]
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties:
                username: { $ref: "#/components/schemas/Username" }
                account: { $ref: "#/components/schemas/Account" }
                ip: { $ref: "#/components/schemas/IP" }
                key: { type: string, description: "The `key` of a source, or a name or an address that is shown as `#` and a digest." }
                since: { $ref: "#/components/schemas/Moment" }
                until: { $ref: "#/components/schemas/Moment" }
                only: { type: string, enum: [sign-ins, risky, unsuccessful, acts, notices] }
                limit: { type: integer, minimum: 0, maximum: 1000, default: 100, description: The most records on a page. }
                page: { type: string, description: "The `next` of the page before, with the other fields unchanged." }
            example: { username: alice, since: 7d }
      responses:
        "200":
          description: A page of records.
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [records]
                properties:
                  records: { type: array, items: { $ref: "#/components/schemas/Record" } }
                  next: { type: string, description: "Absent on the last page. An earlier page may be short, or empty." }
        4XX: { $ref: "#/components/responses/Rejected" }
        "501": { $ref: "#/components/responses/NoHistory" }
        "503": { $ref: "#/components/responses/Unavailable" }

  /v1/summary:
    post:
      operationId: summary
      summary: Say whether an attack is on, since when, on whom and from where
      description: >-
        The span is by default the day before `until`, which is by default now.
      security: [{ token: [] }, { readToken: [] }, {}]
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties:
                since: { $ref: "#/components/schemas/Moment" }
                until: { $ref: "#/components/schemas/Moment" }
                step: { type: string, description: "Also give totals for each part of this length, in whole minutes, such as `1h`. At most 1,500 parts." }
            example: { since: 12h, step: 1h }
      responses:
        "200":
          description: The summary.
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [under_attack, attacks, totals, steps, rules, top_addresses, top_accounts, history_seconds, private]
                properties:
                  under_attack: { type: boolean, description: One of `attacks` is ongoing. }
                  attacks: { type: array, items: { $ref: "#/components/schemas/Attack" }, description: "Those that reach into the span, oldest first." }
                  totals: { $ref: "#/components/schemas/Totals" }
                  steps: { type: array, items: { $ref: "#/components/schemas/Totals" } }
                  rules: { type: array, items: { $ref: "#/components/schemas/RuleTotals" }, description: "The rules that stopped attempts or would have, busiest first." }
                  top_addresses: { type: array, items: { $ref: "#/components/schemas/Source" }, description: "Empty without `--history`." }
                  top_accounts: { type: array, items: { $ref: "#/components/schemas/Source" }, description: "Empty without `--history`." }
                  history_seconds: { type: integer, description: "How long records are kept, or 0." }
                  private: { type: boolean, description: Names and addresses are stored only as digests. }
        4XX: { $ref: "#/components/responses/Rejected" }
        "501": { $ref: "#/components/responses/NoHistory" }
        "503": { $ref: "#/components/responses/Unavailable" }

  /v1/explain:
    post:
      operationId: explain
      summary: Say why somebody cannot log in, and what would let them
      description: >-
        Give `username`, `account` or `ip`. Under `--history` a name is enough, because the addresses at which it was turned away are
        looked up. The answer is for support staff, and not for the client.
      security: [{ token: [] }, { readToken: [] }, {}]
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties:
                username: { $ref: "#/components/schemas/Username" }
                account: { $ref: "#/components/schemas/Account" }
                ip: { $ref: "#/components/schemas/IP" }
                action: { type: string, description: Answer for this action instead of a login. }
                headless: { type: boolean, description: Answer for a headless login. }
            example: { username: alice }
      responses:
        "200":
          description: The explanation.
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [answer, verdict, partly, known_address, standings, headless_blocks, refusals, notes, remedies]
                properties:
                  answer: { type: string, description: "The gist, in English." }
                  verdict: { $ref: "#/components/schemas/Verdict" }
                  until: { $ref: "#/components/schemas/Time" }
                  partly: { type: boolean, description: Only some pairs of account and address get the verdict. }
                  known_address: { type: boolean, description: The account is known at `ip`. }
                  standings: { type: array, items: { $ref: "#/components/schemas/Standing" }, description: "Worst first." }
                  headless_blocks: { type: array, items: { $ref: "#/components/schemas/Standing" }, description: "The refusals that only a headless login meets." }
                  refusals: { type: array, items: { $ref: "#/components/schemas/Refusal" }, description: "Of the last seven days, familiar addresses first." }
                  notes: { type: array, items: { type: string }, description: What was not checked. }
                  remedies: { type: array, items: { $ref: "#/components/schemas/Remedy" } }
        4XX: { $ref: "#/components/responses/Rejected" }
        "503": { $ref: "#/components/responses/Unavailable" }

  /v1/clients:
    post:
      operationId: clients
      summary: List an account's devices and addresses
      description: >-
        Give `username` or `account`. The list comes from the history, so it needs `--history`.
      security: [{ token: [] }, { readToken: [] }, {}]
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties:
                username: { $ref: "#/components/schemas/Username" }
                account: { $ref: "#/components/schemas/Account" }
            example: { username: alice }
      responses:
        "200":
          description: The clients, most lately seen first.
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [clients]
                properties:
                  clients: { type: array, items: { $ref: "#/components/schemas/Client" } }
        4XX: { $ref: "#/components/responses/Rejected" }
        "501": { $ref: "#/components/responses/NoHistory" }
        "503": { $ref: "#/components/responses/Unavailable" }

  /v1/dovecot:
    post:
      operationId: dovecot
      summary: Dovecot's auth policy protocol; see api.md
      parameters:
        - { name: command, in: query, required: true, schema: { type: string, enum: [allow, report] } }
      requestBody:
        content:
          application/json:
            schema: { type: object }
      responses:
        "200":
          description: Status -1 refuses, also after a fault.
          content:
            application/json:
              schema:
                type: object
                required: [status, msg]
                properties:
                  status: { type: integer, enum: [0, -1] }
                  msg: { type: string }
        4XX: { $ref: "#/components/responses/Rejected" }

  /callout:
    get:
      operationId: callout
      summary: Count one failure against an address
      parameters:
        - { name: ip, in: query, required: true, schema: { $ref: "#/components/schemas/IP" } }
      responses:
        "200": { $ref: "#/components/responses/Action" }
        4XX: { $ref: "#/components/responses/Rejected" }
        "503": { $ref: "#/components/responses/Unavailable" }
    post:
      operationId: calloutByPost
      summary: The same, with `ip` in the body or the query
      parameters:
        - { name: ip, in: query, schema: { $ref: "#/components/schemas/IP" } }
      requestBody:
        content:
          application/x-www-form-urlencoded:
            schema: { $ref: "#/components/schemas/Callout" }
          application/json:
            schema: { $ref: "#/components/schemas/Callout" }
      responses:
        "200": { $ref: "#/components/responses/Action" }
        4XX: { $ref: "#/components/responses/Rejected" }
        "503": { $ref: "#/components/responses/Unavailable" }

  /healthz:
    get:
      operationId: health
      summary: Is the process serving?
      security: []
      responses:
        "200": { $ref: "#/components/responses/Text" }

  /readyz:
    get:
      operationId: ready
      summary: Does the database answer, with the throttle in no outage and able to tell owners from a flood?
      security: []
      responses:
        "200": { $ref: "#/components/responses/Text" }
        "503": { $ref: "#/components/responses/Text" }

  /metrics:
    get:
      operationId: metrics
      summary: Prometheus metrics
      security: [{ token: [] }, { readToken: [] }, {}]
      responses:
        "200": { $ref: "#/components/responses/Text" }
        4XX: { $ref: "#/components/responses/Rejected" }

components:
  securitySchemes:
    token: { type: http, scheme: bearer, description: The value of `SQLTHROTTLE_API_TOKEN`. }
    readToken: { type: http, scheme: bearer, description: "The value of `SQLTHROTTLE_API_READ_TOKEN`, for the calls that change nothing." }

  schemas:
    IP: { type: string, description: "The end user's IPv4 or IPv6 address, not the calling server's. A port is ignored.", example: 192.0.2.10 }
    Username: { type: string, description: The name as typed. }
    Account: { type: string, description: "The app's own key for the account, where several names lead to one." }
    DeviceToken: { type: string, description: "The token that the client holds, if any." }
    Operator: { type: string, default: api, description: "Who acts, for the log and the history. The caller is believed." }
    Reason: { type: string, description: "Why, for the log and the history." }
    Moment: { type: string, description: "A time in RFC 3339, or how long ago, such as `12h` or `7d`." }
    Time: { type: string, format: date-time }
    Verdict: { type: string, enum: [allow, challenge, refuse] }
    Shown: { type: string, description: "A name or an address as it is stored, which may be `#` and a digest. A name is attackers' text." }
    Risk:
      type: object
      additionalProperties: false
      required: [risk, reason]
      properties:
        risk: { type: string, enum: [stuffing-address, guessed-account, site-attack, later-stuffing] }
        reason: { type: string, description: "An English sentence, for the owner or an operator but not for the client." }
    Record:
      type: object
      additionalProperties: false
      description: In a flood, one record stands for `count` attempts from `time` to `last`. Empty fields are left out.
      required: [kind, time, last, count]
      properties:
        kind: { type: string, description: "`attempt`, `confirm`, an act such as `unlock`, a notice such as `site-attack`, or `flood`: a loud source's sum for a minute." }
        time: { $ref: "#/components/schemas/Time" }
        last: { $ref: "#/components/schemas/Time" }
        count: { type: integer }
        username: { $ref: "#/components/schemas/Shown" }
        account: { $ref: "#/components/schemas/Shown" }
        ip: { $ref: "#/components/schemas/Shown" }
        action: { type: string }
        verdict: { $ref: "#/components/schemas/Verdict" }
        rule: { type: string }
        reported: { type: boolean, description: "`verdict` and `rule` are what a report-only rule would have done." }
        outcome: { type: string, enum: [success, failure, unproven, canceled, unavailable, abandoned] }
        trust: { type: string, enum: [device, address] }
        device: { type: string }
        risks: { type: array, items: { $ref: "#/components/schemas/Risk" } }
        operator: { type: string }
        reason: { type: string }
        detail: { type: string, description: "What else an act was done to, such as a banned prefix." }
    Client:
      type: object
      additionalProperties: false
      required: [kind, id, ip, first_seen, last_seen, trusted]
      properties:
        kind: { type: string, enum: [device, address] }
        id: { type: string, description: "For `/v1/revoke`." }
        ip: { $ref: "#/components/schemas/Shown" }
        first_seen: { $ref: "#/components/schemas/Time" }
        last_seen: { $ref: "#/components/schemas/Time" }
        trusted: { type: boolean, description: "False if the trust was revoked, has expired or was never earned." }
    Attack:
      type: object
      additionalProperties: false
      required: [since, last, ongoing, attempts]
      properties:
        since: { $ref: "#/components/schemas/Time" }
        last: { $ref: "#/components/schemas/Time" }
        ongoing: { type: boolean, description: "True until about half an hour after `last`." }
        attempts: { type: integer, description: "Strangers' unsuccessful attempts." }
    Totals:
      type: object
      additionalProperties: false
      required: [since, until, successes, failures, challenges, refusals, risky, reported, dropped]
      properties:
        since: { $ref: "#/components/schemas/Time" }
        until: { $ref: "#/components/schemas/Time" }
        successes: { type: integer }
        failures: { type: integer }
        challenges: { type: integer }
        refusals: { type: integer }
        risky: { type: integer, description: "Successes that had risks." }
        reported: { type: integer, description: "Logins that a report-only rule would have stopped." }
        dropped: { type: integer, description: "Attempts with no record of their own." }
    RuleTotals:
      type: object
      additionalProperties: false
      required: [rule, challenges, refusals, reported]
      properties:
        rule: { type: string }
        challenges: { type: integer }
        refusals: { type: integer }
        reported: { type: integer }
    Source:
      type: object
      additionalProperties: false
      required: [name, failures, refusals]
      properties:
        name: { $ref: "#/components/schemas/Shown" }
        account: { $ref: "#/components/schemas/Shown" }
        key: { type: string, description: "For `/v1/history`." }
        failures: { type: integer }
        refusals: { type: integer, description: "Attempts that were refused or challenged." }
    Standing:
      type: object
      additionalProperties: false
      required: [rule, by, count, limit, verdict, report_only]
      properties:
        rule: { type: string }
        by: { type: string }
        username: { $ref: "#/components/schemas/Shown" }
        address: { $ref: "#/components/schemas/Shown" }
        block: { type: string }
        count: { type: integer }
        limit: { type: integer }
        verdict: { $ref: "#/components/schemas/Verdict" }
        until: { $ref: "#/components/schemas/Time" }
        report_only: { type: boolean }
    Refusal:
      type: object
      additionalProperties: false
      required: [last, count, verdict, rule, address, familiar]
      properties:
        last: { $ref: "#/components/schemas/Time" }
        count: { type: integer }
        verdict: { $ref: "#/components/schemas/Verdict" }
        rule: { type: string }
        account: { $ref: "#/components/schemas/Shown" }
        address: { $ref: "#/components/schemas/Shown" }
        familiar: { type: boolean, description: "The account has signed in from there with no risks. Other addresses may be guessers'." }
    Remedy:
      type: object
      additionalProperties: false
      required: [rules, advice]
      properties:
        rules: { type: array, items: { type: string }, description: The rules that it lifts. }
        advice: { type: string }
        warning: { type: string, description: "What to make sure of first." }
        unlock: { type: object, description: "A body for `/v1/unlock`, if that call can do it." }
    Callout:
      type: object
      required: [ip]
      properties:
        ip: { $ref: "#/components/schemas/IP" }
    Error:
      type: object
      additionalProperties: false
      required: [error, message]
      properties:
        error: { type: string, enum: [bad_request, bad_handle, already_settled, too_large, unauthorized, forbidden, no_history, unavailable] }
        message: { type: string, description: "The cause, in English." }

  responses:
    Device:
      description: Done.
      content:
        application/json:
          schema:
            type: object
            additionalProperties: false
            properties:
              device_token:
                type: string
                description: Replaces the client's token; keep it in an HttpOnly cookie. Absent if the policy has no devices.
    Done:
      description: Done.
      content:
        application/json:
          schema: { type: object, additionalProperties: false, properties: {} }
    Action:
      description: The verdict, with no line break. A challenge is `action:block`. A blocked hit is not counted.
      content:
        text/plain:
          schema: { type: string, enum: ["action:allow", "action:block"] }
    Text:
      description: Plain text.
      content:
        text/plain:
          schema: { type: string }
    Rejected:
      description: |
        - 400: the request is malformed, or its handle is not valid.
        - 401: the bearer token is missing or wrong.
        - 403: the token can only read; or no token is set, and the request came from a web page (it has `Origin` or `Sec-Fetch-Site`).
        - 413: the body is larger than 65,536 bytes.
      content:
        application/json:
          schema: { $ref: "#/components/schemas/Error" }
    Unavailable:
      description: The database failed, and the policy does not say to go on without it.
      content:
        application/json:
          schema: { $ref: "#/components/schemas/Error" }
    NoHistory:
      description: The migration that makes the history's tables has not run.
      content:
        application/json:
          schema: { $ref: "#/components/schemas/Error" }
