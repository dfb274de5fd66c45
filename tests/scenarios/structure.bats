#!/usr/bin/env bats
# The check of includes and tags that `make lint` runs, on small trees that keep and break its rules.

bats_require_minimum_version 1.5.0

CHECK=$BATS_TEST_DIRNAME/../lint/structure

# add FILE LINE
add() {
	mkdir -p "$TREE/${1%/*}" && echo "$2" >>"$TREE/$1"
}

sound_tree() {
	TREE=$(mktemp -d -p "$BATS_TEST_TMPDIR")
	add include/gate.h 'struct gate {'
	add agent/base/log.h '#include "gate.h"'
	add agent/proto/link.h '#include "base/log.h"'
	add agent/proto/bfd/bfd.h '#include "proto/link.h"'
	add agent/proto/election/election.h '#include "proto/bfd/bfd.h"'
	add agent/proto/tree/tree.h '#include "proto/election/election.h"'
	add agent/proto/settle.c '#include "proto/tree/tree.h"'
	add agent/ctl/row.h ''
	add agent/ctl/show/listing.h '#include "ctl/row.h"'
	add bpf/control/hello.h '#include "gate.h"'
	add bpf/forward/flow.h '#include "control/hello.h"'
}

# refuses FILE LINE CAUSE
refuses() {
	sound_tree
	add "$1" "$2"
	run -1 "$CHECK" "$TREE"
	grep -E "^$1:[0-9]+: .*$3" <<<"$output"
}

@test "the check of the source's structure names each kind of fault" {
	sound_tree
	"$CHECK" "$TREE"
	refuses agent/base/log.c '#include "proto/link.h"' 'may not include agent/proto/link.h'
	refuses agent/base/log.c '#include "../proto/link.h"' 'may not include agent/proto/link.h'
	refuses include/flow.h '#include "base/log.h"' 'may not include'
	refuses bpf/forward/flow.h '#include "base/log.h"' 'may not include'
	refuses agent/misc/misc.c '' 'has no place'
	refuses agent/proto/bfd/head.c '#include "proto/tree/tree.h"' 'leads back'
	refuses agent/proto/link.c '#include "proto/bfd/bfd.h"' 'leads back'
	refuses agent/ctl/row.c '#include "ctl/show/listing.h"' 'leads back'
	refuses bpf/control/hello.h '#include "../forward/flow.h"' 'leads back'
	refuses include/rank.h 'static const struct gate {' 'also defined at include/gate.h:1'
}
