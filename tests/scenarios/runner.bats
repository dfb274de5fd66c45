#!/usr/bin/env bats
# tests/run itself: what it forgives, what it does not, and in which order it runs scenarios.

load ../lab/lab

# Each try of a scenario adds its title to TRIES. To the probe, being stopped is a stall.
setup() {
	SUITE=$BATS_TEST_TMPDIR/suite.bats TRIES=$BATS_TEST_TMPDIR/tries
	cat >"$SUITE" <<-'END'
		setup() { echo "$BATS_TEST_DESCRIPTION" >>"$TRIES"; }
		is_second_try() { (($(grep -cx "$BATS_TEST_DESCRIPTION" "$TRIES") == 2)); }
		stall() {
			local probe=$$
			until [[ $(<"/proc/$probe/comm") == stalls ]]; do probe=$(($(ps -o ppid= "$probe"))); done
			kill -STOP "$probe" && sleep 1.5 && kill -CONT "$probe"
		}
	END
}

# scenario TITLE BODY [TAGS]
scenario() {
	[[ -z ${3:-} ]] || echo "# bats test_tags=$3" >>"$SUITE"
	printf '@test "%s" {\n%s\n}\n' "$1" "$2" >>"$SUITE"
}

# run_suite [VARIABLE=VALUE...]: only a stall that the suite makes is long enough to count.
run_suite() {
	run env -i PATH="${PATH#"$BATS_LIBEXEC:"}" LAB_BUILD="$LAB_BUILD" TRIES="$TRIES" STALL_MS=1000 \
		"$@" "$LAB_ROOT/tests/run" "$SUITE"
	echo "$output"
}

# expect_run STATUS SUMMARY TRIES
expect_run() {
	[[ $status == "$1" && ${lines[-1]} == "$2" && $(xargs <"$TRIES") == "$3" ]] ||
		fail "status $status after the tries $(xargs <"$TRIES")"
}

needs_real_time() {
	chrt --fifo 99 true || skip 'stalls are measured at real-time priority'
}

@test "the runner gives no second try to a scenario that failed without a stall" {
	scenario racy is_second_try
	scenario sound true
	run_suite JOBS=1
	expect_run 1 '1 passed, 1 failed' 'racy sound'
	[[ $output == *'failed: suite.bats: racy'* ]]
}

@test "the runner gives a second try after a stall, and says how long that was" {
	needs_real_time
	scenario unlucky 'is_second_try || { stall; false; }'
	run_suite
	expect_run 0 '1 passed, 0 failed' 'unlucky unlucky'
	[[ $output =~ 'second try, after a stall of '([0-9]+)' ms on CPU '.*': suite.bats: unlucky' ]]
	((BASH_REMATCH[1] >= 1490))
}

@test "the runner gives no third try, and one scenario's stall excuses no other" {
	needs_real_time
	scenario broken 'stall; false'
	scenario racy is_second_try
	run_suite JOBS=1
	expect_run 1 '0 passed, 2 failed' 'broken racy broken'
}

@test "the runner starts long scenarios first, lone ones last, and slow ones on request" {
	scenario lone true alone
	scenario plain true
	scenario rare true slow
	scenario lengthy true long
	run_suite JOBS=1
	expect_run 0 '3 passed, 0 failed' 'lengthy plain lone'
	rm "$TRIES"
	run_suite JOBS=1 SLOW=1
	expect_run 0 '4 passed, 0 failed' 'lengthy plain rare lone'
}

@test "the runner fails a skipped scenario in CI, and only there" {
	scenario absent 'skip "no such tool"'
	scenario sound true
	run_suite JOBS=1
	expect_run 0 '1 passed, 0 failed, 1 skipped' 'absent sound'
	rm "$TRIES"
	run_suite JOBS=1 CI=true
	expect_run 1 '1 passed, 1 failed' 'absent sound'
}
