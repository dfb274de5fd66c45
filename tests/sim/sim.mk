# The election's simulation (docs/elections.md): the product's own objects on the virtual network,
# optimised and without sanitizers, since it is the number of histories that finds faults.
SIM := $(BUILD)/tests/sim/sim
SIM_HISTORIES ?= 1000000
SIM_DEPTH ?= 3
SIM_OBJECTS := $(patsubst %.c,$(BUILD)/%.o,$(wildcard tests/sim/*.c))
SIM_SUPPORT := $(patsubst %.c,$(BUILD)/%.o,$(wildcard tests/support/*.c))
SIM_LIBRARY := $(BUILD)/tests/sim/libproto.a

# Each script in broken/ takes one rule out of a copy of these, and the simulation must notice.
SIM_RULE_SOURCES := $(wildcard agent/proto/election/*.c) tests/support/vnet_kernel.c
SIM_RULE_HEADERS := $(wildcard include/*.h)
SIM_BROKEN := $(patsubst %.sed,$(BUILD)/%/sim,$(wildcard tests/sim/broken/*.sed))

QUICK_BUILDS += $(SIM) $(SIM_BROKEN)

.PHONY: sim sim-quick sim-random sim-orderings sim-broken

sim: sim-broken sim-random sim-orderings

sim-quick:
	@$(MAKE) --no-print-directory -s sim SIM_HISTORIES=10000 SIM_DEPTH=2

sim-random: $(SIM)
	@$(SIM) random $(SIM_HISTORIES)

sim-orderings: $(SIM)
	@$(SIM) orderings $(SIM_DEPTH)

sim-broken: $(SIM_BROKEN)
	@for sim in $^; do \
		rule=$$(basename $$(dirname $$sim)); \
		report=$$($$sim random 10000); \
		[ $$? = 1 ] || { echo "not caught: $$rule"; exit 1; }; \
		echo "$$report" | sed -n "s/^FAILED/caught $$rule/p"; \
	done

$(SIM_OBJECTS) $(SIM_SUPPORT): SOURCE_FLAGS += -Itests

$(SIM_LIBRARY): $(SIM_SUPPORT) $(filter $(addprefix $(BUILD)/agent/,base/% wire/% config/% proto/%),$(OBJECTS))
	@mkdir -p $(@D)
	rm -f $@ && $(AR) qcs $@ $^

$(SIM): $(SIM_OBJECTS) $(SIM_LIBRARY)
	$(CC) $(LINK_FLAGS) -o $@ $^ $(LDLIBS)

$(BUILD)/tests/sim/broken/%/sim: tests/sim/broken/%.sed $(SIM)
	rm -rf $(@D) && mkdir -p $(@D)
	cp $(SIM_RULE_SOURCES) $(SIM_RULE_HEADERS) $(@D)
	sed -i -f $< $(@D)/*
	$(CC) -I$(@D) -Itests $(SOURCE_FLAGS) -O1 $(LINK_FLAGS) -o $@ \
		$(addprefix $(@D)/,$(notdir $(SIM_RULE_SOURCES))) \
		$(SIM_OBJECTS) $(SIM_LIBRARY) $(LDLIBS)
