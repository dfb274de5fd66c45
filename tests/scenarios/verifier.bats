#!/usr/bin/env bats
# How much work the programs give the verifiers of the kernels that we support, as each compiler
# builds them. Newer verifiers accept what these refuse, so the host's says nothing about that.

load ../lab/pair

# A verifier gives up at a million instructions. What sends it there is a loop that it follows once
# for each turn of another, so a small change can multiply the count.
BUDGET=250000

setup() {
	lab_start
	mapfile -t BINARIES < <(find "$LAB_BUILD" -maxdepth 2 -path '*/clang-*/pimlatch' | sort)
	((${#BINARIES[@]})) || skip "run make compilers"
}

teardown() { lab_stop; }

# The count of the largest program that the agent holds.
most_verified() {
	awk '$1 == "verified_insns:" && $2 > most { most = $2 } END { print most + 0 }' \
		"/proc/$(pid_of "$1")"/fdinfo/*
}

stays_within_budget() {
	local binary count over=0
	[[ $(uname -r) == "$1".* ]] || skip "needs Linux $1"
	router r1
	for binary in "${BINARIES[@]}" "$PIMLATCH"; do
		PIMLATCH=$binary launch_agent r1
		wait_ready r1 grep -q 'is running' "$(log_of r1)"
		count=$(most_verified r1)
		echo "# Linux $1, ${binary#"$LAB_BUILD"/}: $count instructions" >&3
		((count > 0 && count <= BUDGET)) || over=1
		stop r1
		: >"$(log_of r1)"
	done
	((!over))
}

# bats test_tags=vm,slow
@test "the verifier of Linux 6.1 takes each compiler's programs with a wide margin" {
	stays_within_budget 6.1
}

# bats test_tags=vm,linux-6_12,slow
@test "the verifier of Linux 6.12 takes each compiler's programs with a wide margin" {
	stays_within_budget 6.12
}

@test "the newest compiler's programs take over from the oldest's" {
	fails_over "${BINARIES[0]}" "${BINARIES[-1]}"
}
