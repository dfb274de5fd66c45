# The simulation (docs/testing.md): the product's own objects on the virtual network,
# optimised and without sanitizers, since it is the number of histories that finds faults.
SIM := $(BUILD)/tests/sim/sim
SIM_HISTORIES ?= 1000000
SIM_PARTIAL ?= 20000
SIM_FOREIGN ?= 20000
SIM_DEPTH ?= 3
SIM_OBJECTS := $(patsubst %.c,$(BUILD)/%.o,$(wildcard tests/sim/*.c))
SIM_SUPPORT := $(patsubst %.c,$(BUILD)/%.o,$(wildcard tests/support/*.c))
SIM_LIBRARY := $(BUILD)/tests/sim/libproto.a

# Each script in broken/ plants one fault in a copy of these, and the simulation must notice.
SIM_FAULT_SOURCES := $(wildcard agent/proto/*.c agent/proto/*/*.c include/*.h \
	agent/proto/election/state.h tests/support/vnet*.c)
SIM_BROKEN := $(patsubst %.sed,$(BUILD)/%/sim,$(wildcard tests/sim/broken/*.sed))

QUICK_BUILDS += $(SIM) $(SIM_BROKEN)

.PHONY: sim sim-quick sim-random sim-partial sim-foreign sim-orderings sim-broken

sim: sim-broken sim-partial sim-foreign sim-random sim-orderings

sim-quick:
	@$(MAKE) --no-print-directory -s sim SIM_HISTORIES=10000 SIM_PARTIAL=2000 \
		SIM_FOREIGN=2000 SIM_DEPTH=2

sim-random: $(SIM)
	@$(SIM) random $(SIM_HISTORIES)

sim-partial: $(SIM)
	@$(SIM) partial $(SIM_PARTIAL)

sim-foreign: $(SIM)
	@$(SIM) foreign $(SIM_FOREIGN)

sim-orderings: $(SIM)
	@$(SIM) orderings $(SIM_DEPTH)

# A script's last comment is "Caught by: HISTORIES: COMPLAINT".
sim-broken: $(SIM_BROKEN)
	@for sim in $^; do \
		fault=$$(basename $$(dirname $$sim)); \
		caught_by=$$(sed -n 's/^# Caught by: //p' tests/sim/broken/$$fault.sed); \
		report=$$($$sim $${caught_by%%: *} | sed -n 1p); \
		[ "$$report" = "FAILED: $${caught_by#*: }" ] || \
			{ echo "not caught as \"$${caught_by#*: }\": $$fault: $$report"; exit 1; }; \
		echo "caught $$fault: $${caught_by#*: }"; \
	done

$(SIM_OBJECTS) $(SIM_SUPPORT): SOURCE_FLAGS += -Itests

$(SIM_LIBRARY): $(SIM_SUPPORT) $(filter $(addprefix $(BUILD)/agent/,base/% wire/% config/% proto/%),$(OBJECTS))
	@mkdir -p $(@D)
	rm -f $@ && $(AR) qcs $@ $^

$(SIM): $(SIM_OBJECTS) $(SIM_LIBRARY)
	$(CC) $(LINK_FLAGS) -o $@ $^ $(LDLIBS)

$(BUILD)/tests/sim/broken/%/sim: tests/sim/broken/%.sed tests/sim/plant $(SIM)
	changed=$$(tests/sim/plant $< $(@D) $(SIM_FAULT_SOURCES)) && \
	$(CC) -I$(@D)/include -iquote $(@D)/agent -Itests $(SOURCE_FLAGS) -O1 $(LINK_FLAGS) -o $@ $$changed \
		$(SIM_OBJECTS) $(SIM_LIBRARY) $(LDLIBS)
