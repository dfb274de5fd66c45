# `make fuzz` runs each tests/fuzz/NAME_fuzzer.c for a few seconds, with ASan and UBSan.
# `make fuzz FUZZERS=router FUZZ_SECONDS=600` runs one for longer. An input that fails is kept in
# build/fuzz/found, and build/fuzz/NAME_fuzzer FILE plays it again.
FUZZED := $(BUILD)/fuzz
FUZZERS ?= $(patsubst tests/fuzz/%_fuzzer.c,%,$(wildcard tests/fuzz/*_fuzzer.c))
FUZZ_SEED ?= 1
FUZZ_SANITIZE = -O1 -g -fsanitize=address,undefined -fno-sanitize-recover=all \
	-fno-omit-frame-pointer

FUZZ_HELPERS := tests/fuzz/script.c tests/fuzz/subject.c tests/fuzz/company.c
FUZZ_SOURCES := $(FUZZ_HELPERS) tests/support/hosts.c $(sort $(wildcard tests/support/vnet*.c)) \
	$(filter-out agent/main.c agent/cli/%,$(SOURCES))
FUZZ_PROGRAMS := $(FUZZERS:%=$(FUZZED)/%_fuzzer)

QUICK_BUILDS += $(FUZZ_PROGRAMS) $(FUZZED)/seeds

.PHONY: fuzz
fuzz: $(FUZZ_PROGRAMS) $(FUZZED)/seeds
	@tests/fuzz/run $(FUZZED) $(FUZZ_SEED) "$(FUZZ_SECONDS)" $(FUZZERS)

$(FUZZED)/%.o: %.c
	@mkdir -p $(@D)
	$(CLANG) $(SOURCE_FLAGS) -Itests -Wall -Werror $(FUZZ_SANITIZE) -fsanitize=fuzzer-no-link \
		-MD -MP -c -o $@ $<

$(FUZZED)/libpimlatch.a: $(FUZZ_SOURCES:%.c=$(FUZZED)/%.o)
	rm -f $@ && $(AR) qcs $@ $^

# A target may replace a function of the agent: the first definition wins.
$(FUZZED)/%_fuzzer: $(FUZZED)/tests/fuzz/%_fuzzer.o $(FUZZED)/libpimlatch.a
	$(CLANG) $(FUZZ_SANITIZE) -fsanitize=fuzzer -pthread -Wl,--allow-multiple-definition \
		-o $@ $(filter %.o,$^) $(filter %.a,$^) $(LDLIBS)

KERNEL_FUZZER_OBJECTS := $(patsubst %,$(FUZZED)/%.o,tests/fuzz/kernel_fuzzer $(PROGRAMS_PARTS))
$(FUZZED)/kernel_fuzzer: $(KERNEL_FUZZER_OBJECTS)
$(KERNEL_FUZZER_OBJECTS) $(filter $(FUZZED)/agent/datapath/%,$(SOURCES:%.c=$(FUZZED)/%.o)): \
		| $(SKELETON)

$(FUZZED)/write-seeds: $(FUZZED)/tests/fuzz/seeds.o $(FUZZED)/libpimlatch.a
	$(CLANG) $(FUZZ_SANITIZE) -fsanitize=fuzzer-no-link -Wl,--allow-multiple-definition \
		-o $@ $^ $(LDLIBS)

$(FUZZED)/seeds: $(FUZZED)/write-seeds
	rm -rf $@ $@.new && mkdir $@.new && $< $@.new && mv $@.new $@
