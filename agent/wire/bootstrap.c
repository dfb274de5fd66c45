#include "wire/bootstrap.h"

static size_t rp_size(enum family family)
{
	return family_address_size(family) + 6;
}

static size_t range_size(enum family family)
{
	return family_address_size(family) + 8;
}

bool bootstrap_next_range(struct bootstrap *bootstrap, struct bootstrap_range *range)
{
	struct reader *reader = &bootstrap->ranges;

	if (!reader->left || reader->failed)
		return false;
	range->groups = pim_read_masked(reader);
	range->rp_count = reader_u8(reader);
	range->fragment_count = reader_u8(reader);
	reader_u16(reader);

	size_t size = range->fragment_count * rp_size(addr_family(&bootstrap->bsr));

	range->rps = (struct reader){.next = reader_bytes(reader, size), .left = size};
	return !reader->failed;
}

bool bootstrap_next_rp(struct bootstrap_range *range, struct bootstrap_rp *rp)
{
	if (!range->rps.left || range->rps.failed)
		return false;
	rp->address = pim_read_unicast(&range->rps);
	rp->holdtime = reader_u16(&range->rps);
	rp->priority = reader_u8(&range->rps);
	reader_u8(&range->rps);
	return !range->rps.failed;
}

static bool is_router(const struct addr *address, enum family family)
{
	return addr_family(address) == family && addr_is_unicast(address);
}

static bool range_is_sound(struct bootstrap_range range, enum family family)
{
	const struct prefix *groups = &range.groups.prefix;
	struct bootstrap_rp rp;

	while (bootstrap_next_rp(&range, &rp))
		if (!is_router(&rp.address, family))
			return false;
	return !range.rps.failed && range.fragment_count <= range.rp_count &&
	       addr_family(&groups->address) == family && addr_is_multicast(&groups->address);
}

bool bootstrap_parse(struct reader body, enum family family, struct bootstrap *bootstrap)
{
	bootstrap->tag = reader_u16(&body);
	bootstrap->hash_mask_length = reader_u8(&body);
	bootstrap->priority = reader_u8(&body);
	bootstrap->bsr = pim_read_unicast(&body);
	bootstrap->ranges = body;

	struct bootstrap trial = *bootstrap;
	struct bootstrap_range range;

	if (!is_router(&bootstrap->bsr, family) ||
	    bootstrap->hash_mask_length > family_address_bits(family))
		return false;
	while (bootstrap_next_range(&trial, &range))
		if (!range_is_sound(range, family))
			return false;
	return !trial.ranges.failed;
}

bool bootstrap_scope(struct bootstrap bootstrap, struct bootstrap_range *scope)
{
	return bootstrap_next_range(&bootstrap, scope) && scope->groups.flags & RANGE_ADMIN_SCOPE;
}

void bootstrap_write(struct writer *writer, const struct bootstrap *bootstrap, uint8_t flags)
{
	pim_write_header(writer, PIM_BOOTSTRAP, flags);
	writer_u16(writer, bootstrap->tag);
	writer_u8(writer, bootstrap->hash_mask_length);
	writer_u8(writer, bootstrap->priority);
	pim_write_unicast(writer, &bootstrap->bsr);
}

void bootstrap_write_range(struct writer *writer, const struct bootstrap_range *range)
{
	size_t start = writer->length;

	pim_write_masked(writer, &range->groups.prefix.address, range->groups.flags);
	writer_patch_u16(writer, start + 2, range->groups.flags << 8 | range->groups.prefix.length);
	writer_u8(writer, range->rp_count);
	writer_u8(writer, range->fragment_count);
	writer_u16(writer, 0);
}

/* Writes as many of the range's RPs as fit, and says whether that was the last of them. */
static bool write_part(struct writer *writer, struct bootstrap_range *range, enum family family)
{
	size_t room = writer->capacity - writer->length;

	if (room < range_size(family) + (range->rps.left ? rp_size(family) : 0))
		return false;

	size_t size = MIN(range->rps.left, room - range_size(family));

	range->fragment_count = size / rp_size(family);
	size = range->fragment_count * rp_size(family);
	bootstrap_write_range(writer, range);
	writer_bytes(writer, reader_bytes(&range->rps, size), size);
	return !range->rps.left;
}

bool bootstrap_write_fragment(struct writer *writer, struct bootstrap_splitter *splitter,
			      uint8_t flags)
{
	enum family family = addr_family(&splitter->whole.bsr);
	struct bootstrap_range scope;

	bootstrap_write(writer, &splitter->whole, flags);
	writer->failed |=
		writer->capacity < writer->length + 2 * range_size(family) + rp_size(family);
	if (splitter->in_range && bootstrap_scope(splitter->whole, &scope)) {
		scope.fragment_count = 0; /* each fragment begins by naming the zone */
		bootstrap_write_range(writer, &scope);
	}
	while (!writer->failed &&
	       (splitter->in_range || bootstrap_next_range(&splitter->rest, &splitter->range))) {
		splitter->in_range = !write_part(writer, &splitter->range, family);
		if (splitter->in_range)
			return true;
	}
	return false;
}
