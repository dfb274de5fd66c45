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

QUICK_BUILDS += next-release
