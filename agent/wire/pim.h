/* What all PIM messages share: the header, and encoded addresses (RFC 7761, 4.9). */
#pragma once

#include "base/address.h"
#include "wire/packet.h"

/* All of a Register that its checksum covers (RFC 7761, 4.9.3). */
#define REGISTER_HEADER_SIZE 8

enum pim_header_fault {
	PIM_HEADER_OK,
	PIM_HEADER_MALFORMED,
	PIM_HEADER_BAD_CHECKSUM,
};

struct pim_message {
	const struct packet *packet;
	uint8_t type;  /* enum pim_type */
	uint8_t flags; /* the byte that RFC 7761 reserves */
	struct reader body;
};

enum pim_header_fault pim_parse(const struct packet *packet, struct pim_message *message);

void pim_write_header(struct writer *writer, enum pim_type type, uint8_t flags);
/* Fills in the checksum of the whole message, and returns the packet that carries it. */
struct packet pim_finish(struct writer *writer, const struct addr *source,
			 const struct addr *destination);

/* An Encoded-Group or Encoded-Source address. */
struct pim_masked {
	struct prefix prefix;
	uint8_t flags;
};

/* Either family is read. An unknown family or encoding, or too long a mask, fails the reader. */
struct addr pim_read_unicast(struct reader *reader);
struct pim_masked pim_read_masked(struct reader *reader);
bool pim_is_one_address(const struct prefix *prefix);
/* The group of an Encoded-Group address; none for a range, or for bidirectional PIM. */
struct addr pim_read_group(struct reader *reader);
/* An Encoded-Unicast address in which either family's zero stands for any source: none. */
struct addr pim_read_source(struct reader *reader);
void pim_write_unicast(struct writer *writer, const struct addr *address);
/* With a full-length mask. */
void pim_write_masked(struct writer *writer, const struct addr *address, uint8_t flags);
