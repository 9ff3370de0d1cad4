# The simulated M580 and the daemon. Point an OPC UA client at opc.tcp://127.0.0.1:4841.
services:
  sim:
    build: .
    command: ["sim", "--url", "opc.tcp://0.0.0.0:4840", "--speed", "50"]
    ports:
      - "127.0.0.1:4840:4840"

  daemon:
    build: .
    command: ["run", "/etc/plantwatch/plantwatch.toml"]
    depends_on:
      - sim
    restart: unless-stopped
    ports:
      - "127.0.0.1:4841:4841"
    volumes:
      - ./deploy/compose.toml:/etc/plantwatch/plantwatch.toml:ro
      - store:/var/lib/plantwatch

volumes:
  store:
