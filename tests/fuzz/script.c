#include "fuzz/script.h"

#include <string.h>

#define MARK_SIZE (sizeof(STEP_MARK) - 1)
#define FLAG_PORT 0x03
#define FLAG_AS_IS 0x04
#define FLAG_WAIT_SHIFT 5

static const nsec_t waits[] = {
	0, MSEC, 100 * MSEC, 500 * MSEC, SEC_NS, 4 * SEC_NS, 61 * SEC_NS, 261 * SEC_NS,
};

static void repair_ip(struct writer *ip)
{
	size_t header = 4UL * (ip->start[0] & 0xf);

	if (ip->start[0] >> 4 == 6 && ip->length >= IPV6_HEADER_SIZE) {
		writer_patch_u16(ip, 4, ip->length - IPV6_HEADER_SIZE);
	} else if (header <= ip->length) {
		writer_patch_u16(ip, 2, ip->length);
		writer_patch_u16(ip, 10, 0);
		writer_patch_u16(ip, 10, packet_checksum_of(ip->start, header));
	}
}

static void repair(struct step *step)
{
	struct writer ip = {.start = step->bytes, .capacity = step->length, .length = step->length};
	struct packet packet;

	repair_ip(&ip);
	if (!packet_parse(step->bytes, step->length, &packet))
		return;

	size_t payload = packet.payload - step->bytes;
	size_t field = payload + (packet.protocol == PROTOCOL_UDP ? 6 : 2);

	if (field + 2 > step->length)
		return;
	if (packet.protocol == PROTOCOL_UDP)
		writer_patch_u16(&ip, payload + 4, packet.length);
	writer_patch_u16(&ip, field, 0);
	writer_patch_u16(&ip, field, packet_checksum(&packet) ?: 0xffff);
}

static size_t until_mark(const struct reader *script)
{
	const uint8_t *mark = memmem(script->next, script->left, STEP_MARK, MARK_SIZE);

	return mark ? (size_t)(mark - script->next) : script->left;
}

bool script_next(struct reader *script, struct step *step)
{
	reader_bytes(script, until_mark(script) + MARK_SIZE);

	uint8_t flags = reader_u8(script);

	if (script->failed)
		return false;
	step->port = (flags & FLAG_PORT) % STEP_PORT_COUNT;
	step->wait = waits[flags >> FLAG_WAIT_SHIFT];
	step->length = MIN(until_mark(script), sizeof(step->bytes));
	memcpy(step->bytes, script->next, step->length);
	if (!(flags & FLAG_AS_IS) && step->length >= IPV4_HEADER_SIZE)
		repair(step);
	return true;
}

void script_write(struct writer *script, enum step_port port, nsec_t wait,
		  const struct packet *packet)
{
	size_t choice = ARRAY_SIZE(waits) - 1;

	while (waits[choice] > wait)
		choice--;
	writer_bytes(script, STEP_MARK, MARK_SIZE);
	writer_u8(script, choice << FLAG_WAIT_SHIFT | port);
	packet_write(script, packet);
}
