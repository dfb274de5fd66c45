#include "wire/hello.h"

#include <string.h>

#define TRACKING_SUPPORT_BIT 0x8000
#define BALANCE_MASK_COUNT 3

/* The type is for private use (RFC 7761, 4.9.2), so the value begins with a mark: "PL". */
#define FEED_MARK 0x504c
#define FEED_HEADER_SIZE 8
#define FEED_FLAG_LOST 0x1
#define FEED_FLAG_CANNOT_REGISTER 0x2
#define FEED_FLAG_DOWNSTREAM 0x4
#define FEED_FLAG_NEW 0x8

static bool read_prune_delay(struct reader *value, struct hello *hello)
{
	if (value->left != 4)
		return false;

	uint16_t first = reader_u16(value);

	hello->has_prune_delay = true;
	hello->tracking_support = first & TRACKING_SUPPORT_BIT;
	hello->propagation_delay_ms = first & ~TRACKING_SUPPORT_BIT;
	hello->override_interval_ms = reader_u16(value);
	return true;
}

/*
 * RFC 7761, 4.3.4. Each list is of one family, which need not be the Hello's: a router whose IPv4
 * routes have IPv6 next hops sends a second list for those.
 */
static bool read_address_list(struct reader *value, struct hello *hello)
{
	size_t count = hello->address_count;
	struct addr first = ADDR_NONE;
	bool fits = true;

	while (value->left) {
		struct addr address = pim_read_unicast(value);

		if (addr_is_none(&first))
			first = address;
		if (value->failed || addr_family(&address) != addr_family(&first))
			return false;
		if (addr_equal(&address, &hello->summary.rank.address))
			continue;
		if (count < HELLO_ADDRESSES_MAX)
			hello->addresses[count++] = address;
		else
			fits = false;
	}
	hello->address_count = count;
	return fits;
}

static bool read_interface_id(struct reader *value, struct hello *hello)
{
	if (value->left != 8)
		return false;
	hello->router_id = reader_u32(value);
	hello->interface_id = reader_u32(value);
	return true;
}

static bool read_balance_cap(struct reader *value, struct hello *hello)
{
	if (value->left != 4)
		return false;
	hello->has_balance_cap = true;
	hello->hash_algorithm = (uint8_t)reader_u32(value);
	return true;
}

static struct addr read_mask(struct reader *value, enum family family)
{
	if (family == FAMILY_IPV4)
		return (struct addr){{0, 0, 0, be32(reader_u32(value))}};
	return reader_addr(value, family);
}

/* RFC 8775, 5.3.2 */
static bool read_balance_list(struct reader *value, struct hello *hello)
{
	enum family family = addr_family(&hello->summary.rank.address);
	size_t size = family_address_size(family);

	if (value->left % size || value->left < BALANCE_MASK_COUNT * size)
		return false;
	hello->has_balance_list = true;
	hello->masks.group = read_mask(value, family);
	hello->masks.source = read_mask(value, family);
	hello->masks.rp = read_mask(value, family);
	hello->candidate_count = value->left / size;
	for (size_t i = 0; i < hello->candidate_count && i < BALANCE_CANDIDATES_MAX; i++)
		hello->candidates[i] = reader_addr(value, family);
	return true;
}

/* Another maker's use of the type is no fault, and a later release may add flags. */
static bool read_feed(struct reader *value, struct hello *hello)
{
	enum family family = addr_family(&hello->summary.rank.address);
	struct hello_feed feed = {0};

	if (reader_u16(value) != FEED_MARK)
		return true;

	uint16_t flags = reader_u16(value);

	feed.is_downstream = flags & FEED_FLAG_DOWNSTREAM;
	feed.present = !feed.is_downstream;
	feed.is_new = flags & FEED_FLAG_NEW;
	feed.lost = flags & FEED_FLAG_LOST;
	feed.cannot_register = flags & FEED_FLAG_CANNOT_REGISTER;
	feed.lacking = reader_u32(value);
	for (size_t i = 0; i < MIN(feed.lacking, HELLO_FEED_NAMED_MAX); i++) {
		feed.named[i].source = reader_addr(value, family);
		feed.named[i].group = reader_addr(value, family);
	}
	if (!value->failed)
		hello->feed = feed;
	return !value->failed;
}

/* The options that the summary leaves out. False if the value is unusable. */
static bool read_option(uint16_t type, struct reader *value, struct hello *hello)
{
	switch (type) {
	case HELLO_LAN_PRUNE_DELAY:
		return read_prune_delay(value, hello);
	case HELLO_ADDRESS_LIST:
		return read_address_list(value, hello);
	case HELLO_INTERFACE_ID:
		return read_interface_id(value, hello);
	case HELLO_DRLB_CAP:
		return read_balance_cap(value, hello);
	case HELLO_DRLB_LIST:
		return read_balance_list(value, hello);
	case HELLO_FEED:
		return read_feed(value, hello);
	default:
		return true;
	}
}

bool hello_parse(const struct pim_message *message, struct hello *hello)
{
	struct reader body = message->body;

	memset(hello, 0, sizeof(*hello));
	hello_summary_start(&hello->summary, &message->packet->source);
	while (body.left) {
		enum hello_step step = hello_summary_add(&hello->summary, body.next, body.left);

		if (step != HELLO_CONTINUE)
			return step == HELLO_STOP;

		uint16_t type = reader_u16(&body);
		struct reader value = {.left = reader_u16(&body)};

		value.next = reader_bytes(&body, value.left);
		if (!read_option(type, &value, hello))
			hello->option_ignored = true;
	}
	return true;
}

static void write_option_header(struct writer *writer, enum hello_option type, size_t length)
{
	writer_u16(writer, type);
	writer_u16(writer, length);
}

static void write_number_option(struct writer *writer, enum hello_option type, uint32_t value)
{
	write_option_header(writer, type, sizeof(value));
	writer_u32(writer, value);
}

static void write_role_option(struct writer *writer, enum hello_option type, enum family family,
			      const struct addr *address)
{
	write_option_header(writer, type, family_address_size(family));
	writer_addr(writer, family, address);
}

static void write_address_list(struct writer *writer, const struct hello *hello)
{
	write_option_header(writer, HELLO_ADDRESS_LIST, 0);

	size_t start = writer->length;

	for (size_t i = 0; i < hello->address_count; i++)
		pim_write_unicast(writer, &hello->addresses[i]);
	writer_patch_u16(writer, start - sizeof(uint16_t), writer->length - start);
}

static void write_balance_list(struct writer *writer, enum family family, const struct hello *hello)
{
	size_t count = MIN(hello->candidate_count, BALANCE_CANDIDATES_MAX);

	write_option_header(writer, HELLO_DRLB_LIST,
			    (BALANCE_MASK_COUNT + count) * family_address_size(family));
	writer_addr(writer, family, &hello->masks.group);
	writer_addr(writer, family, &hello->masks.source);
	writer_addr(writer, family, &hello->masks.rp);
	for (size_t i = 0; i < count; i++)
		writer_addr(writer, family, &hello->candidates[i]);
}

static void write_feed(struct writer *writer, enum family family, const struct hello_feed *feed)
{
	size_t named = MIN(feed->lacking, HELLO_FEED_NAMED_MAX);

	write_option_header(writer, HELLO_FEED,
			    FEED_HEADER_SIZE + 2 * named * family_address_size(family));
	writer_u16(writer, FEED_MARK);
	writer_u16(writer, (feed->lost ? FEED_FLAG_LOST : 0) | (feed->is_new ? FEED_FLAG_NEW : 0) |
				   (feed->is_downstream ? FEED_FLAG_DOWNSTREAM : 0) |
				   (feed->cannot_register ? FEED_FLAG_CANNOT_REGISTER : 0));
	writer_u32(writer, feed->lacking);
	for (size_t i = 0; i < named; i++) {
		writer_addr(writer, family, &feed->named[i].source);
		writer_addr(writer, family, &feed->named[i].group);
	}
}

void hello_write(struct writer *writer, enum family family, const struct hello *hello)
{
	const struct hello_summary *summary = &hello->summary;

	pim_write_header(writer, PIM_HELLO, 0);
	write_option_header(writer, HELLO_HOLDTIME, sizeof(summary->holdtime));
	writer_u16(writer, summary->holdtime);
	if (hello->has_prune_delay) {
		write_option_header(writer, HELLO_LAN_PRUNE_DELAY, 4);
		writer_u16(writer, hello->propagation_delay_ms |
					   (hello->tracking_support ? TRACKING_SUPPORT_BIT : 0));
		writer_u16(writer, hello->override_interval_ms);
	}
	if (summary->rank.has_priority)
		write_number_option(writer, HELLO_DR_PRIORITY, summary->rank.priority);
	if (summary->has_generation_id)
		write_number_option(writer, HELLO_GENERATION_ID, summary->generation_id);
	if (hello->address_count)
		write_address_list(writer, hello);
	if (hello->router_id || hello->interface_id) {
		write_option_header(writer, HELLO_INTERFACE_ID, 8);
		writer_u32(writer, hello->router_id);
		writer_u32(writer, hello->interface_id);
	}
	if (hello->has_balance_cap)
		write_number_option(writer, HELLO_DRLB_CAP, hello->hash_algorithm);
	if (hello->has_balance_list)
		write_balance_list(writer, family, hello);
	if (hello->feed.present || hello->feed.is_downstream)
		write_feed(writer, family, &hello->feed);
	if (summary->has_tenure)
		write_number_option(writer, HELLO_TENURE,
				    HELLO_TENURE_MARK << 16 | summary->is_dr << 8 |
					    summary->rank.caveat);
	if (summary->rank.has_dr_option)
		write_role_option(writer, HELLO_DR_ADDRESS, family, &summary->dr);
	if (summary->has_bdr_option)
		write_role_option(writer, HELLO_BDR_ADDRESS, family, &summary->bdr);
	if (summary->discriminator)
		write_number_option(writer, HELLO_BFD_DISCRIMINATOR, summary->discriminator);
}
