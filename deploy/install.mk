# `make install`, `make deb` and `make image`.
PREFIX ?= /usr/local
SBINDIR ?= $(PREFIX)/sbin
DATADIR ?= $(PREFIX)/share
UNITDIR ?= $(PREFIX)/lib/systemd/system
ENGINE ?= $(firstword $(shell command -v podman docker) podman)
IMAGE ?= localhost/pimlatch:$(VERSION)
IMAGE_CONTEXT ?= $(BUILD)/image
PACKAGE_FILES := Makefile README.md agent bpf deploy docs include vmlinux deploy/debian

# Each is FILE:DESTINATION.
INSTALLED_DATA := \
	docs/pimlatch.8:$(DATADIR)/man/man8/pimlatch.8 \
	docs/pimlatch.yaml.5:$(DATADIR)/man/man5/pimlatch.yaml.5 \
	$(wildcard deploy/completion/*):$(DATADIR)/bash-completion/completions/pimlatch \
	$(BUILD)/pimlatch.service:$(UNITDIR)/pimlatch.service \
	$(foreach file,deploy/pimlatch.yaml $(wildcard deploy/monitoring/*.*),\
		$(file):$(DATADIR)/doc/pimlatch/examples/$(notdir $(file)))

.PHONY: install uninstall deb image

install: $(BUILD)/pimlatch
	sed 's|/usr/sbin/|$(SBINDIR)/|' deploy/systemd/pimlatch.service >$(BUILD)/pimlatch.service
	install -D -m 755 $< $(DESTDIR)$(SBINDIR)/pimlatch
	for pair in $(INSTALLED_DATA); do \
		install -D -m 644 "$${pair%%:*}" "$(DESTDIR)$${pair#*:}" || exit; \
	done

uninstall:
	rm -f $(DESTDIR)$(SBINDIR)/pimlatch
	for pair in $(INSTALLED_DATA); do rm -f "$(DESTDIR)$${pair#*:}"; done

# Built from a copy, because Debian's tools want debian/ at the top and write beside the tree.
deb:
	@tests/lab/setup build package
	rm -rf $(BUILD)/deb && mkdir -p $(BUILD)/deb/source
	cp -r $(PACKAGE_FILES) $(BUILD)/deb/source
	cd $(BUILD)/deb/source && env -u MAKEFLAGS -u BUILD dpkg-buildpackage --build=binary --no-sign

# In Docker's format, because OCI's has no place for a health check.
image: $(BUILD)/pimlatch
	deploy/container/assemble $< $(IMAGE_CONTEXT)/root
	BUILDAH_FORMAT=docker $(ENGINE) build --tag $(IMAGE) --file deploy/container/Containerfile \
		$(IMAGE_CONTEXT)
