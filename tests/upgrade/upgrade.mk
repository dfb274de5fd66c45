# A stand-in for a later release: the same agent, with a field added in the midst of the pinned
# gates, neighbour tables and flows, so that the others have moved.
NEXT := $(BUILD)/next

$(NEXT)/include: $(wildcard include/*)
	rm -rf $@ && mkdir -p $(@D) && cp -r include $@
	sed -i -E 's/^struct (neighbor_entry|table_self) \{$$/& __u64 added_later;/' $@/table.h
	sed -i -E 's/^\t__u32 ifindex;/\t__u32 added_later; __u32 ifindex;/' $@/gate.h
	sed -i -E 's/^\tstruct addr rp;/\t__u64 added_later; struct addr rp;/' $@/flow.h

.PHONY: next-release
next-release: $(NEXT)/include
	+$(MAKE) --no-print-directory BUILD=$(NEXT) INCLUDE=$< CFLAGS=-O0 HARDENING=-fPIE all

# The earlier releases: each file in tests/upgrade/releases is named after a commit, and holds its
# interface. `make record-release RELEASE=COMMIT` adds one.
RELEASES := $(notdir $(wildcard tests/upgrade/releases/*))

# Built elsewhere, or this Makefile would read that build's dependency files as its own.
$(BUILD)/releases/%/pimlatch:
	+@if git cat-file -e '$*^{commit}' 2>/dev/null; then \
		source=$$(mktemp -d) && trap 'rm -rf "$$source"' EXIT && \
		git archive $* Makefile agent bpf include vmlinux | tar -x -C "$$source" && \
		$(MAKE) -s -C "$$source" BUILD=build CFLAGS=-O0 HARDENING=-fPIE WARNINGS= && \
		install -D "$$source/build/pimlatch" $@; \
	else \
		echo "git's history lacks the release $*, so it is not built" >&2; \
	fi

.PHONY: releases record-release
releases: $(RELEASES:%=$(BUILD)/releases/%/pimlatch)

record-release: tools $(RELEASE:%=$(BUILD)/releases/%/pimlatch)
	$(if $(RELEASE),,$(error name the release's commit: make record-release RELEASE=COMMIT))
	@$(AS_ROOT) PIMLATCH=$(abspath $(BUILD))/releases/$(RELEASE)/pimlatch tests/upgrade/describe \
		>$(BUILD)/releases/$(RELEASE)/interface
	cp $(BUILD)/releases/$(RELEASE)/interface tests/upgrade/releases/$(RELEASE)

QUICK_BUILDS += next-release releases
