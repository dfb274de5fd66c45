#!/usr/bin/env bats
# A short run of `make soak`.

# bats test_tags=long
@test "three routers keep every promise through 15 random events" {
	env -u BATS_VERSION -u BATS_TEST_NAME "$BATS_TEST_DIRNAME/../soak/run" 15 1 1 3>&-
}
