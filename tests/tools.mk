# The programs that the lab runs beside the agent.
TOOLS := $(BUILD)/tools/traffic $(BUILD)/tools/inject $(BUILD)/tools/stalls
TOOL_OBJECTS := $(BUILD)/tests/tools/tool.o \
	$(patsubst %,$(BUILD)/agent/base/%.o,address bytes log memory) $(BUILD)/agent/wire/packet.o

.PHONY: tools lab
tools: $(TOOLS)
lab: all tools

# Libraries that a test preloads into the agent.
tools: $(BUILD)/tools/slow_swap.so $(BUILD)/tools/turns.so

$(BUILD)/tools/%.so: tests/tools/%.c
	@mkdir -p $(@D)
	$(CC) -std=gnu11 -D_GNU_SOURCE $(WARNINGS) $(CFLAGS) -fPIC -shared -o $@ $<

$(BUILD)/tests/tools/%.o: SOURCE_FLAGS += -Itests

$(BUILD)/tools/traffic: $(patsubst %.c,$(BUILD)/%.o,$(wildcard tests/tools/traffic/*.c))
$(BUILD)/tools/inject: $(BUILD)/tests/tools/inject.o
$(BUILD)/tools/stalls: $(BUILD)/tests/tools/stalls.o
$(TOOLS): $(TOOL_OBJECTS)
	@mkdir -p $(@D)
	$(CC) $(LINK_FLAGS) $(LDFLAGS) -o $@ $^ $(LDLIBS) -lpcap
