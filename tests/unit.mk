# Unit tests: each tests/unit/NAME_test.c is one cmocka program, built with ASan and UBSan.
# They link against an archive, so a test pulls in only the modules that it uses, and the virtual
# network in tests/support stands in for Linux.
SANITIZE := -O1 -g -fsanitize=address,undefined -fno-sanitize-recover=all -fno-omit-frame-pointer
TEST_FLAGS := $(SOURCE_FLAGS) -Itests $(WARNINGS)
CHECKED := $(BUILD)/checked

SUPPORT_SOURCES := $(wildcard tests/support/*.c)
CHECKED_OBJECTS := $(patsubst %.c,$(CHECKED)/%.o,\
	$(SUPPORT_SOURCES) $(filter-out agent/main.c,$(SOURCES)))
UNIT_TESTS := $(patsubst %.c,$(BUILD)/%,$(wildcard tests/unit/*_test.c))

$(CHECKED)/%.o: %.c
	@mkdir -p $(@D)
	$(CC) $(TEST_FLAGS) $(SANITIZE) -MD -MP -c -o $@ $<

$(filter $(CHECKED)/agent/datapath/%,$(CHECKED_OBJECTS)): | $(SKELETON)

$(CHECKED)/libpimlatch.a: $(CHECKED_OBJECTS)
	rm -f $@ && $(AR) qcs $@ $^

$(BUILD)/tests/unit/%: $(CHECKED)/tests/unit/%.o $(CHECKED)/libpimlatch.a
	@mkdir -p $(@D)
	$(CC) $(SANITIZE) -pthread -o $@ $^ $(LDLIBS) -lcmocka -lpcap
