# The agent as other compilers build its BPF programs, for tests/scenarios/verifier.bats: the oldest
# that we support, that of Debian 13, and the newest. Only the data path has to be built again.
OTHER_CLANGS := clang-14 clang-19 clang-22
DATAPATH_SOURCES := $(filter agent/datapath/%,$(SOURCES))

.PHONY: compilers $(OTHER_CLANGS)
compilers: $(OTHER_CLANGS)

$(OTHER_CLANGS): $(BUILD)/pimlatch
	rm -f $(BUILD)/$@/pimlatch
	+$(MAKE) --no-print-directory BUILD=$(BUILD)/$@ CLANG=$@ CFLAGS=-O0 HARDENING=-fPIE \
		SOURCES='$(DATAPATH_SOURCES)' LDFLAGS='$(filter-out $(BUILD)/agent/datapath/%,$(OBJECTS))' all

QUICK_BUILDS += compilers
