# BPF tests: each tests/bpf/NAME_test.c is a cmocka program that loads the real programs. They need
# root. They are linked with the agent's own writer of the flow maps.
BPF_TESTS := $(patsubst %.c,$(BUILD)/%,$(wildcard tests/bpf/*_test.c))
BENCH_PROGRAMS += $(BUILD)/tests/bpf/bench

PROGRAMS_PARTS := tests/bpf/programs tests/bpf/frames \
	$(addprefix agent/datapath/,inner_array maps paged_array record_sender pins/bpffs pins/pins) \
	$(addprefix agent/datapath/flows/,cache flows held_packets link_hooks output_lists) \
	$(addprefix agent/datapath/,merge/merges merge/pools monitor/monitors monitor/rates replay/pages) \
	agent/config/group_list \
	$(addprefix agent/base/,address bytes log memory store timer) agent/wire/packet agent/linux/privilege
BPF_TEST_OBJECTS := $(patsubst %.c,%.o,$(wildcard tests/bpf/*.c))

$(addprefix $(BUILD)/,$(BPF_TEST_OBJECTS)): SOURCE_FLAGS += -Itests
$(addprefix $(BUILD)/,$(BPF_TEST_OBJECTS) $(addprefix checked/,$(BPF_TEST_OBJECTS))): | $(SKELETON)

$(BPF_TESTS:$(BUILD)/%=$(BUILD)/checked/%.o): TEST_FLAGS += -Wno-unused-parameter
$(BPF_TESTS): $(BUILD)/%: $(BUILD)/checked/%.o \
		$(patsubst %,$(BUILD)/checked/%.o,tests/bpf/rig $(PROGRAMS_PARTS))
	@mkdir -p $(@D)
	$(CC) $(SANITIZE) -o $@ $^ $(LDLIBS) -lcmocka

$(BUILD)/skeleton/bare.skel.h: $(BUILD)/tests/bpf/bare.bpf.o
	$(call GENERATE_SKELETON,$<,bare_bpf)

TIDY_NEEDS += $(BUILD)/skeleton/bare.skel.h
$(BUILD)/tests/bpf/bench.o: $(BUILD)/skeleton/bare.skel.h
$(BUILD)/tests/bpf/bench: $(patsubst %,$(BUILD)/%.o,tests/bpf/bench tests/tools/tool $(PROGRAMS_PARTS))
	$(CC) $(LINK_FLAGS) $(LDFLAGS) -o $@ $^ $(LDLIBS)
