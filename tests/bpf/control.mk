# The control packets of this test are written by the agent's own encoder.
$(BUILD)/tests/bpf/control_test: $(BUILD)/checked/agent/wire/bfd.o
