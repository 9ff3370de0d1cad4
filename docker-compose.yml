# The simulated M580 and the daemon. Point an OPC UA client at opc.tcp://127.0.0.1:4841.
x-confined: &confined
  build: .
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging:
    options: { max-size: 10m, max-file: "3" }

services:
  sim:
    <<: *confined
    command: ["sim", "--url", "opc.tcp://0.0.0.0:4840", "--speed", "50", "--security", "/var/lib/plantwatch"]
    healthcheck:
      disable: true
    ports:
      - "127.0.0.1:4840:4840"
    volumes:
      - simulator:/var/lib/plantwatch

  daemon:
    <<: *confined
    command: ["run", "/etc/plantwatch/plantwatch.toml"]
    depends_on:
      - sim
    stop_grace_period: 30s
    ports:
      - "127.0.0.1:4841:4841"
    volumes:
      - ./deploy/compose.toml:/etc/plantwatch/plantwatch.toml:ro
      - store:/var/lib/plantwatch
      - metrics:/var/lib/plantwatch-metrics

volumes:
  simulator:
  store:
  metrics:
