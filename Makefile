# `make` builds build/pimlatch. Tests, the demo and the benchmarks are in tests/*.mk;
# installing and packaging in deploy/*.mk.
VERSION := 0.2.0
BUILD ?= build
INCLUDE ?= include
CLANG ?= $(firstword $(shell command -v clang-16 clang) clang)
# Ubuntu's bpftool command works only with the running kernel's package, but any kernel's serves.
BPFTOOL ?= $(firstword $(wildcard /usr/lib/linux-tools/*/bpftool) \
	$(shell PATH="$$PATH:/usr/sbin" command -v bpftool) bpftool)
LIBRARIES := libbpf libelf libmnl libevent_core yaml-0.1 jansson

CFLAGS ?= -O2 -g
WARNINGS := -Wall -Wextra -Wshadow -Wformat=2 -Wundef -Wvla -Wstrict-prototypes \
	-Wmissing-prototypes -Werror
HARDENING := -fPIE -fstack-protector-strong -fstack-clash-protection \
	-U_FORTIFY_SOURCE -D_FORTIFY_SOURCE=2
SOURCE_FLAGS := -std=gnu11 -D_GNU_SOURCE -DPIMLATCH_VERSION='"$(VERSION)"' -pthread \
	-I$(INCLUDE) -iquote agent -isystem $(BUILD)/skeleton
BPF_FLAGS := -target bpf -mcpu=v3 -std=gnu11 -O2 -g -Wall -Wextra -Wno-unused-parameter -Werror \
	-I$(INCLUDE) -iquote bpf -Ivmlinux -fdebug-prefix-map=$(CURDIR)=.
LINK_FLAGS := -pie -pthread -Wl,-z,relro,-z,now,--as-needed
LDLIBS = $(shell pkg-config --libs $(LIBRARIES))

SOURCES := $(sort $(shell find agent -name '*.c'))
OBJECTS := $(SOURCES:%.c=$(BUILD)/%.o)
SKELETON := $(BUILD)/skeleton/pimlatch.skel.h

.DELETE_ON_ERROR:
.SECONDARY:
.PHONY: all clean

all: $(BUILD)/pimlatch

$(BUILD)/pimlatch: $(OBJECTS)
	$(CC) $(LINK_FLAGS) $(LDFLAGS) -o $@ $^ $(LDLIBS)

$(BUILD)/%.o: %.c
	@mkdir -p $(@D)
	$(CC) $(SOURCE_FLAGS) $(WARNINGS) $(CPPFLAGS) $(HARDENING) $(CFLAGS) -MD -MP -c -o $@ $<

$(filter $(BUILD)/agent/datapath/%,$(OBJECTS)): | $(SKELETON)

$(BUILD)/%.bpf.o: %.bpf.c
	@mkdir -p $(@D)
	$(CLANG) $(BPF_FLAGS) -MMD -MP -c -o $@ $<

# Generated code is not ours to lint.
GENERATE_SKELETON = { echo '/* NOLINTBEGIN */' && $(BPFTOOL) gen skeleton $(1) name $(2) && \
	echo '/* NOLINTEND */'; } >$@

# Linking drops the DWARF sections and keeps BTF, which types the pinned maps.
$(SKELETON): $(BUILD)/bpf/pimlatch.bpf.o
	@mkdir -p $(@D)
	$(BPFTOOL) gen object $(@D)/pimlatch.o $<
	$(call GENERATE_SKELETON,$(@D)/pimlatch.o,pimlatch_bpf)

clean:
	rm -rf $(BUILD)

include $(wildcard tests/*.mk tests/*/*.mk deploy/*.mk)
-include $(shell find $(BUILD) -name '*.d' -type f 2>/dev/null)
