# The program with which tests/scenarios/captures.bats sets the agent's parsers beside tshark.
QUICK_BUILDS += $(BUILD)/tests/replay/dissect

$(BUILD)/tests/replay/dissect: $(BUILD)/checked/tests/replay/dissect.o \
		$(BUILD)/checked/tests/support/vnet.o $(BUILD)/checked/libpimlatch.a
	@mkdir -p $(@D)
	$(CC) $(SANITIZE) -pthread -o $@ $^ $(LDLIBS)
