#include "wire/bfd.h"

struct bfd_control bfd_encode(const struct bfd_fields *fields)
{
	return (struct bfd_control){
		.version_diagnostic = BFD_VERSION << 5 | fields->diagnostic,
		.state_flags = fields->state << 6 | fields->flags,
		.multiplier = fields->multiplier,
		.length = sizeof(struct bfd_control),
		.my_discriminator = be32(fields->my_discriminator),
		.your_discriminator = be32(fields->your_discriminator),
		.desired_tx_us = be32(fields->desired_tx / USEC),
		.required_rx_us = be32(fields->required_rx / USEC),
	};
}

struct bfd_fields bfd_decode(const struct bfd_control *control)
{
	return (struct bfd_fields){
		.state = bfd_control_state(control),
		.diagnostic = control->version_diagnostic & 0x1f,
		.flags = control->state_flags & 0x3f,
		.multiplier = control->multiplier,
		.my_discriminator = be32(control->my_discriminator),
		.your_discriminator = be32(control->your_discriminator),
		.desired_tx = be32(control->desired_tx_us) * USEC,
		.required_rx = be32(control->required_rx_us) * USEC,
	};
}

struct packet bfd_packet(struct bfd_datagram *datagram, const struct addr *source,
			 const struct addr *destination, uint16_t source_port,
			 const struct bfd_control *control)
{
	struct writer writer = {.start = datagram->bytes, .capacity = sizeof(datagram->bytes)};
	struct packet packet = {
		.source = *source,
		.destination = *destination,
		.protocol = PROTOCOL_UDP,
		.ttl = BFD_TTL,
		.payload = datagram->bytes,
		.length = sizeof(datagram->bytes),
	};

	writer_u16(&writer, source_port);
	writer_u16(&writer, BFD_PORT);
	writer_u16(&writer, packet.length);
	writer_u16(&writer, 0);
	writer_bytes(&writer, control, sizeof(*control));

	uint16_t sum = packet_checksum(&packet);

	writer_patch_u16(&writer, UDP_CHECKSUM_OFFSET,
			 sum ? sum : 0xffff); /* zero would mean none */
	return packet;
}
