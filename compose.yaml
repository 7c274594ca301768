# One replica and a one-node MongoDB replica set, for trying `serve`:
#   TENANTQL_ADMIN_KEY=$(openssl rand -hex 24) docker compose up --build
services:
  tenantql:
    build: .
    ports: ["127.0.0.1:4000:4000"]
    environment:
      MONGODB_URI: mongodb://mongo:27017/?replicaSet=rs0
      TENANTQL_ADMIN_KEY: ${TENANTQL_ADMIN_KEY:?set it to a secret of 16 characters or more}
      TENANTQL_STORAGE: pooled
      TENANTQL_JWT_SECRET: ${TENANTQL_JWT_SECRET:-}
    volumes: ["./schema:/app/schema:ro"]
    depends_on:
      mongo: { condition: service_healthy }
    # Longer than the 15 s that requests get to finish.
    stop_grace_period: 20s
    restart: unless-stopped

  # It has no users, so its port is not published.
  mongo:
    image: mongo:8.0
    command: ["--replSet", "rs0", "--bind_ip_all"]
    volumes: ["mongo:/data/db"]
    # Each collection and index is an open file.
    ulimits: { nofile: 64000 }
    # The first check also makes the replica set.
    healthcheck:
      test:
        - CMD
        - mongosh
        - --quiet
        - --eval
        - >-
          if (!db.hello().setName) rs.initiate({ _id: 'rs0', members: [{ _id: 0, host: 'mongo:27017' }] });
          quit(db.hello().isWritablePrimary ? 0 : 1)
      interval: 5s
      start_period: 30s
    restart: unless-stopped

volumes:
  mongo:
