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
                password:
                  type: string
                  format: password
                  description: For password rules, which count nothing without it. Only a keyed digest is stored, and only after a failure.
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
                  enum: [success, failure, cancel]
                  description: >-
                    `cancel` gives the attempt back, so use it only if the app could not try the login or the action.
                    An action that was carried out, such as a sign-up, is a `success` even though it checks no password.
      responses:
        "200": { $ref: "#/components/responses/Device" }
        4XX: { $ref: "#/components/responses/Rejected" }
        "409":
          description: The attempt has been settled already.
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
      summary: Lift the limits on an account
      description: Give `username` or `account`. Addresses keep their counts.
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
            example: { username: alice, ip: 192.0.2.10 }
      responses:
        "200": { $ref: "#/components/responses/Device" }
        4XX: { $ref: "#/components/responses/Rejected" }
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
      responses:
        "200": { $ref: "#/components/responses/Text" }
        4XX: { $ref: "#/components/responses/Rejected" }

components:
  securitySchemes:
    token: { type: http, scheme: bearer, description: The value of `SQLTHROTTLE_API_TOKEN`. }

  schemas:
    IP: { type: string, description: "The end user's IPv4 or IPv6 address, not the calling server's. A port is ignored.", example: 192.0.2.10 }
    Username: { type: string, description: The name as typed. }
    Account: { type: string, description: "The app's own key for the account, where several names lead to one." }
    DeviceToken: { type: string, description: "The token that the client holds, if any." }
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
        error: { type: string, enum: [bad_request, bad_handle, already_settled, too_large, unauthorized, forbidden, unavailable] }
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
                description: Replaces the client's token; keep it in an HttpOnly cookie. Absent after a failure, or if the policy has no devices.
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
        - 403: no token is set, and the request came from a web page (it has `Origin` or `Sec-Fetch-Site`).
        - 413: the body is larger than 65,536 bytes.
      content:
        application/json:
          schema: { $ref: "#/components/schemas/Error" }
    Unavailable:
      description: The database failed, and the policy does not say to go on without it.
      content:
        application/json:
          schema: { $ref: "#/components/schemas/Error" }
