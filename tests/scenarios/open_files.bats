#!/usr/bin/env bats
# Short of descriptors, the agent says so, and the stream goes on.

load ../lab/pair

setup() { lab_start; }
teardown() { lab_stop; }

run_limited() {
	spawn r1 r1 prlimit --nofile="$1:$1" "$PIMLATCH" run -c "$(config_of r1)" \
		--instance "$(instance_of r1)"
}

@test "a start with too few descriptors names the number that is enough" {
	start_alone
	stop r1 USR2
	local limit
	for limit in 8 40 60 70 100; do
		: >"$(log_of r1)"
		run_limited "$limit"
		wait_exit r1
		((EXIT_STATUS == 1))
		[[ $(<"$(log_of r1)") =~ open\ files\ is\ $limit,\ and\ 2\ interfaces\ need\ ([0-9]+) ]]
	done
	run_limited "${BASH_REMATCH[1]}"
	wait_agent r1
	wait_log r1 'adopted the programs'
	untouched 'starts with too few descriptors' r1
}

@test "an agent that runs out of descriptors repairs nothing that is whole" {
	start_alone
	local pid
	pid=$(pid_of r1)
	prlimit --pid "$pid" --nofile=3:
	at_receiver wait_flowing 2000 # some audits
	prlimit --pid "$pid" --nofile=1024:
	expect_show r1 counters 'all(.counters[]; (.name | startswith("repaired") | not) or .value == 0)'
	untouched 'no descriptor is left' r1
}
