# What we ship, made from binaries that are built already: the package and the image, of today and
# of the stand-in for a later release. tests/scenarios/shipped.bats installs them in the VM.
SHIPPED := $(BUILD)/shipped

# With no SOURCES, the package's own build takes the binary that it finds.
$(SHIPPED)/current.deb: $(BUILD)/pimlatch $(shell find deploy docs -type f)
	rm -rf $(SHIPPED)/deb && mkdir -p $(SHIPPED)/deb/source
	cp -r $(PACKAGE_FILES) $(SHIPPED)/deb/source
	install -D $< $(SHIPPED)/deb/source/build/pimlatch
	cd $(SHIPPED)/deb/source && env -u BUILD MAKEFLAGS=SOURCES= DEB_BUILD_OPTIONS=noautodbgsym \
		dpkg-buildpackage --build=binary --no-sign --no-pre-clean >../log 2>&1 || { cat ../log; false; }
	mv $(SHIPPED)/deb/pimlatch_*.deb $@ && rm -r $(SHIPPED)/deb

$(SHIPPED)/next.deb: $(SHIPPED)/current.deb $(BUILD)/next/pimlatch
	rm -rf $@.tree && dpkg-deb --raw-extract $< $@.tree
	install -s $(BUILD)/next/pimlatch $@.tree/usr/sbin
	sed -i 's/^Version: .*/&+next/' $@.tree/DEBIAN/control
	dpkg-deb --root-owner-group --build $@.tree $@ >/dev/null && rm -r $@.tree

# dpkg's record of the packages that ours depends on.
$(SHIPPED)/status: $(SHIPPED)/current.deb
	dpkg-query --status $$(dpkg-deb --show --showformat '$${Depends}, $${Pre-Depends}' $< | \
		sed 's/([^)]*)//g; s/,/ /g') >$@

$(SHIPPED)/current/root: $(BUILD)/pimlatch deploy/container/assemble
	deploy/container/assemble $< $@

$(SHIPPED)/next/root: $(BUILD)/next/pimlatch deploy/container/assemble
	deploy/container/assemble $< $@

$(SHIPPED)/images.tar: $(SHIPPED)/current/root $(SHIPPED)/next/root tests/deploy/build-images \
	deploy/container/Containerfile
	$(AS_ROOT) tests/deploy/build-images $(SHIPPED)/current $(SHIPPED)/next >$@

$(BUILD)/next/pimlatch: next-release ;

.PHONY: shipped test-shipped
shipped: $(addprefix $(SHIPPED)/,status current.deb next.deb images.tar)

SLOW_BUILDS += shipped

test-shipped:
	@$(SETUP) build lab test vm package shipped
	@+$(PARALLEL_MAKE) lab shipped
	@$(AS_ROOT) SLOW=1 tests/run tests/scenarios/shipped.bats
