# `make soak [EVENTS=1000] [SEED=N] [LABS=4]` shares the events among labs that run side by side.
EVENTS ?= 1000
LABS ?= 4

.PHONY: soak

soak:
	@$(SETUP) build lab
	@+$(PARALLEL_MAKE) lab next-release
	@$(AS_ROOT) tests/soak/run $(EVENTS) $(LABS) $(SEED)

tools: $(BUILD)/tools/hang

$(BUILD)/tools/hang: $(BUILD)/tests/soak/hang.o
	@mkdir -p $(@D)
	$(CC) $(LINK_FLAGS) $(LDFLAGS) -o $@ $^
