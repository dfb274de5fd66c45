# After `make image`, run `docker compose up -d` in this folder.
services:
  pimlatch:
    image: localhost/pimlatch:0.2.0
    network_mode: host
    read_only: true
    restart: unless-stopped
    stop_grace_period: 30s # SIGTERM hands the role over first
    cap_drop: [ALL]
    cap_add: [BPF, PERFMON, NET_ADMIN, NET_RAW, SYS_NICE]
    security_opt:
      - no-new-privileges
      - seccomp=./seccomp.json
    environment:
      PIMLATCH_BPFFS: /bpf # AppArmor's default profile denies writes under /sys/fs
    tmpfs: [/run]
    volumes:
      - /etc/pimlatch.yaml:/etc/pimlatch.yaml:ro
      - /sys/fs/bpf:/bpf
      - /var/lib/pimlatch:/var/lib/pimlatch
