# `make lint` checks every C file and shell script, or those in FILES, and the structure of the source.
SOURCE_FOLDERS := $(wildcard .ci agent bpf deploy include tests)
FILES ?= $(sort $(shell find $(SOURCE_FOLDERS) -name '*.[ch]' -o -name '*.bash' -o -name '*.bats') \
	$(shell grep -rlIE '^.!/(bin/|busybox )(ba)?sh' $(SOURCE_FOLDERS)))
SHELL_FILES = $(filter-out %.c %.h,$(FILES))

.PHONY: lint lint-all lint-structure lint-format lint-shell

lint:
	@$(SETUP) build lab test lint
	@+$(PARALLEL_MAKE) --keep-going --output-sync lint-all

.SECONDEXPANSION:
lint-all: lint-structure lint-format lint-shell $(addprefix tidy/,$(filter %.c,$(FILES)))

lint-structure:
	tests/lint/structure

lint-format:
	$(if $(filter %.c %.h,$(FILES)),clang-format-16 --dry-run -Werror $(filter %.c %.h,$(FILES)))

lint-shell:
	$(if $(SHELL_FILES),shellcheck $(SHELL_FILES))

TIDY = out=$$(clang-tidy-16 --quiet $< -- $(1) 2>&1) || \
	{ echo "$$out" | grep -A2 error: || echo "$$out"; false; }

tidy/%.bpf.c: %.bpf.c
	$(call TIDY,$(BPF_FLAGS))

tidy/%.c: %.c $(SKELETON) $$(TIDY_NEEDS)
	$(call TIDY,$(SOURCE_FLAGS) -Itests $(TIDY_FLAGS))
