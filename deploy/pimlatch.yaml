# pimlatch.yaml(5) has every key, with its default and range. Only the interface names are required.
# Try a change with `pimlatch check`, and apply it with `pimlatch reload`.
# A line that begins with "## " is an example: remove that mark to use it.
version: 1

# Where the receivers are: a name, or a pattern such as vlan*.
lans:
  eth1:
    # The best priority wins at first. After that the DR stays until it fails or is drained.
    priority: 100
    # A dead DR is replaced after interval x multiplier. `pimlatch doctor` says what is safe here.
    bfd: {interval: 100ms, multiplier: 3}
    # The backup covers a flow whose copies have stopped, without waiting for BFD.
    ## flow-watch: 2ms
    # It also sends the packets that the DR has missed meanwhile, so that none is lost.
    ## replay: on
    # Only these routers take part in the election.
    ## allow-neighbors: [198.51.100.0/29, "fe80::/10"]
    # Forwarded even with no member.
    ## static-groups:
    ##   - {group: 232.1.1.1, source: 192.0.2.10}
    # What may cross this interface, in either direction. Uplinks take these keys too.
    ## allow-groups: [232.0.0.0/8, 239.0.0.0/8, "ff3e::/16"]
    ## deny-groups: [232.9.0.0/16]
    ## membership: {immediate-leave: on, max-groups: 500, max-groups-per-host: 4}

# Where the sources are.
uplinks:
  eth0:
    # For a network with no PIM upstream: report as a host does.
    ## protocol: proxy

# Any-source groups need an RP, unless Bootstrap messages name one.
## rps:
##   - {address: 192.0.2.1, groups: [239.0.0.0/8]}

# The sources for IGMPv2 and MLDv1 hosts that join a source-specific group.
## ssm-map:
##   - {groups: [232.1.0.0/16], sources: [192.0.2.10]}

# Channels whose loss is counted, for `pimlatch top`, events and metrics.
## monitor:
##   - {groups: [232.1.0.0/16], as: mpeg-ts}
##   - {groups: [232.1.1.1], as: rtp, name: news}

# Flows that are joined through two uplinks, and forwarded once.
## merge:
##   - {groups: [232.2.0.0/16], skew: 20ms}

# /metrics, /healthz and /readyz.
## metrics: {address: 127.0.0.1, port: 9737}

# Who may run `pimlatch show`, `drain` and the rest, besides root.
## control-group: netdev

# Run on each change of role, with PIMLATCH_ROLE and more in its environment.
## on-role-change: [/usr/local/bin/tell-operators, --quiet]
