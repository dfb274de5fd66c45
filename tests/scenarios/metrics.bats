#!/usr/bin/env bats
# Metrics, health and readiness, and the alert rules and dashboard that use them.

bats_require_minimum_version 1.5.0
load ../lab/lab

setup() { lab_start; }
teardown() { lab_stop; }

# get NODE URL [OPTION...]: prints the body, and then the status.
get() {
	on "$1" curl -sS -g --noproxy '*' --max-time 20 -w '%{http_code}' "${@:2}"
}

answers() {
	[[ $(get r1 "${@:2}") == *"$1" ]]
}

@test "metrics pass promtool, follow the role, and are all that the manual and the rules name" {
	topology 2
	start_agent r1 'priority: 200' '/metrics: on'
	start_agent r2 '/metrics: on' "/monitor: {groups: $GROUP, as: cme-mdp}" "/merge: {groups: $GROUP}"
	send
	receive
	wait_backup r2 r1
	wait_show r2 bfd 'any(.bfd[]; .longest_gap_us > 0)'
	on r2 curl -fsS --noproxy '*' -o "$LAB_DIR/metrics" 127.0.0.1:9737/metrics
	promtool check metrics <"$LAB_DIR/metrics"
	local name link='{interface="lan",family="ipv4"'
	for name in "lan_dr$link} 0" "lan_bdr$link} 1" "lan_flows_arriving$link} 1" \
		"bfd_detection_time_seconds$link,kind=\"tail\",peer=\"198.51.100.1\"} 0.3"; do
		grep -qxF "pimlatch_$name" "$LAB_DIR/metrics" || fail "no pimlatch_$name"
	done
	get r1 127.0.0.1:9737/metrics | grep -E '^pimlatch_kernel_forwarded_tc_total [1-9]'

	while read -r name; do
		grep -q "^${name#pimlatch_}"$'\t' "$LAB_ROOT/docs/pimlatch.8" || fail "no $name"
	done < <(awk '$2 == "TYPE" && $3 !~ /_(kernel|agent)_/ { print $3 }' "$LAB_DIR/metrics")
	while read -r name; do
		grep -q "^${name}[{ ]" "$LAB_DIR/metrics" || fail "$name is used, but not served"
	done < <(grep -oh 'pimlatch_[a-z_]*' "$LAB_ROOT"/deploy/monitoring/* | sort -u)
}

@test "the alert rules fire when they should, and the dashboard's queries are valid" {
	cd "$LAB_ROOT/deploy/monitoring"
	promtool check rules alerts.yaml
	promtool test rules alerts_test.yaml
	jq '{groups: [{name: "panels", rules: [.panels[] | {record: "panel\(.id)"} + (.targets[] |
		{labels: {refId}, expr: (.expr | gsub("\\$__rate_interval"; "5m"))})]}]}' \
		dashboard.json >"$LAB_DIR/queries"
	promtool check rules "$LAB_DIR/queries"
}

prometheus_api() {
	on receiver curl -fsS --noproxy '*' -G "127.0.0.1:9090/api/v1/$1" "${@:2}"
}

has_samples() {
	holds "$(prometheus_api query --data-urlencode "query=$1")" '.data.result != []'
}

# The rules as they are shipped, but that none waits before it fires.
start_prometheus() {
	grep -v '^ *for:' "$LAB_ROOT/deploy/monitoring/alerts.yaml" >"$LAB_DIR/alerts.yml"
	cat >"$LAB_DIR/prometheus.yml" <<-END
		global: {scrape_interval: 1s, evaluation_interval: 1s}
		rule_files: [alerts.yml]
		scrape_configs:
		- {job_name: pimlatch, static_configs: [targets: [198.51.100.1:9737, 198.51.100.2:9737]]}
	END
	spawn prometheus receiver prometheus --config.file="$LAB_DIR/prometheus.yml" \
		--storage.tsdb.path="$LAB_DIR/series" --web.listen-address=127.0.0.1:9090
}

dashboard_queries() {
	jq -r '.panels[].targets[].expr | gsub("\\$__rate_interval"; "5m") | gsub("\\$[a-z]+"; ".*")' \
		"$LAB_ROOT/deploy/monitoring/dashboard.json"
}

@test "a Prometheus that scrapes two agents fills every panel, and runs every alert" {
	local alert query settings=('/metrics: {address: 0.0.0.0}' "/monitor: [
		{groups: 232.1.1.0/24, as: cme-mdp, name: 'a \"quoted\" name'}, {groups: 232.1.1.2, as: rtp}]"
		'/merge: {groups: 232.1.1.2}')
	topology 2
	start_agent r1 'priority: 200' "${settings[@]//$'\t'/ }"
	start_agent r2 "${settings[@]//$'\t'/ }"
	start_prometheus
	send
	send source.wrong --group 232.1.1.2 --rate 100
	receive --flows 3
	wait_role r2 bdr
	wait_until has_samples 'count(pimlatch_channel_doubled_total{group="232.1.1.1"} == 0) == 2'
	drop to r2 uplink 'udp dport 5001 numgen inc mod 50 == 0'
	inject source --destination "$GROUP" --ttl 8 --udp 5002 0a000000 0b000000 0b000000

	for alert in 'Lossy", group="232.1.1.1", instance="198.51.100.2:9737' \
		'Doubled", name="a \"quoted\" name' 'WrongPayload", group="232.1.1.2' \
		'Stalled", group="232.1.1.3'; do
		wait_until has_samples "ALERTS{alertstate=\"firing\", alertname=\"PimlatchChannel$alert\"}"
	done
	not has_samples 'ALERTS{alertname="PimlatchChannelLossy", instance="198.51.100.1:9737"}'
	while read -r query; do
		wait_until has_samples "$query"
	done < <(dashboard_queries)
	holds "$(prometheus_api rules)" "[.data.groups[].rules[] | select(.health == \"ok\")] |
		length == $(grep -c 'alert:' "$LAB_DIR/alerts.yml")"
	signal r2 KILL
	wait_until has_samples 'ALERTS{alertname="PimlatchDown"}'
}

@test "the port is off until configured, then on loopback, and a reload moves it" {
	topology 1
	start_agent r1
	[[ -z $(on r1 ss -Hltn) ]]
	configure r1 '/metrics:'
	pimlatch r1 reload
	[[ $(on r1 ss -Hltn | awk '{ print $4 }') == 127.0.0.1:9737 ]]
	answers 200 127.0.0.1:9737/healthz?verbose
	answers 404 127.0.0.1:9737/
	answers 405 127.0.0.1:9737/metrics --data x
	not get r1 127.0.0.1:9737/healthz --header "Long: $(printf %09000d 0)"
	configure r1 "/metrics: {address: '::1', port: 9100}"
	pimlatch r1 reload
	[[ $(on r1 ss -Hltn | awk '{ print $4 }') == '[::1]:9100' ]]
	answers 200 '[::1]:9100/healthz'

	spawn squatter r1 socat -d -d -u TCP-LISTEN:9737,reuseaddr /dev/null
	wait_log squatter listening
	configure r1 '/metrics: on'
	pimlatch r1 reload
	wait_log r1 'cannot serve metrics on 127.0.0.1 port 9737: Address already in use'
	pimlatch r1 health
}

@test "a router is healthy at once, and ready only while it is warm" {
	topology 2
	start_agent r1 'startup-wait: 1h' '/metrics: on'
	pimlatch r1 health
	run -1 pimlatch r1 health --ready
	[[ $output == *'is not warm (listening; feed: ok)' ]]
	answers 503 127.0.0.1:9737/readyz
	start_agent r2
	wait_until pimlatch r1 health --ready
	answers 200 127.0.0.1:9737/readyz
	carrier r1 lan down
	wait_until answers $'lan does not run (down)\n503' 127.0.0.1:9737/readyz
}

@test "an odd interface name stays text in tables, JSON and metrics" {
	topology 1
	on r1 ip link add $'x"\\\e\xff' type veth peer name other
	LAN='x*' start_agent r1 '/metrics: on'
	expect_show r1 lans '.lans[0].interface == "x\"\\\\x1b\\xff"'
	pimlatch r1 show lans | grep -F 'x"\\x1b\xff'
	on r1 curl -fsS --noproxy '*' -o "$LAB_DIR/metrics" 127.0.0.1:9737/metrics
	promtool check metrics <"$LAB_DIR/metrics"
	grep -F 'interface="x\"\\\\x1b\\xff"' "$LAB_DIR/metrics"
}
