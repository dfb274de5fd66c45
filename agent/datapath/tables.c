/* The `neighbors` map: the host_table_ calls of proto/host.h. */
#include <bpf/bpf.h>
#include <string.h>

#include "datapath/internal.h"
#include "proto/neighbor/neighbor.h"
#include "table_command.h"

static int table_map(const struct link *link)
{
	return bpf_map__fd(link_datapath(link)->bpf->maps.neighbors);
}

static bool read_table(const struct link *link, struct neighbor_table *table)
{
	uint32_t slot = link_slot(link);

	return !bpf_map_lookup_elem_flags(table_map(link), &slot, table, BPF_F_LOCK);
}

static int write_table(const struct link *link, struct neighbor_table *table)
{
	uint32_t slot = link_slot(link);

	table->limit = link->router->config->limits.neighbors;
	memcpy(table->interface, link->name, sizeof(table->interface));
	return -bpf_map_update_elem(table_map(link), &slot, table, BPF_F_LOCK);
}

/*
 * The table as the agent last knew it. Where one was deleted, an empty one in its place would make
 * this router believe that it is alone.
 */
static void rebuild(const struct link *link, struct neighbor_table *table)
{
	memset(table, 0, sizeof(*table));
	table->self = datapath_link(link)->self;
	for_each_neighbor(neighbor, link) {
		struct neighbor_entry *entry = table_entry(table, table->count);

		if (!entry)
			break;
		table->count++;
		*entry = neighbor->entry;
		entry->hold_expires =
			later(entry->hold_expires, link_now(link) + entry->hello.holdtime * SEC_NS);
		entry->bfd.expires = NEVER;
	}
	table_set_balance(table, &datapath_link(link)->balance);
}

int tables_open(struct link *link)
{
	struct neighbor_table *table = &link_datapath(link)->snapshot;

	if (!read_table(link, table)) {
		rebuild(link, table);
		return write_table(link, table);
	}
	datapath_link(link)->self = table->self;
	datapath_link(link)->balance = table->balance;
	return 0;
}

static void write_frame(struct writer *writer, const struct link *link, const struct packet *packet)
{
	uint8_t destination[6];

	packet_group_mac(&packet->destination, destination);
	writer_bytes(writer, destination, sizeof(destination));
	writer_bytes(writer, datapath_gate(link)->mac, sizeof(destination));
	writer_u16(writer,
		   link->family == FAMILY_IPV4 ? ETHERTYPE_IPV4_NUMBER : ETHERTYPE_IPV6_NUMBER);
	packet_write(writer, packet);
}

/* The least that the kernel runs a program on. */
static const uint8_t no_frame[ETHERNET_HEADER_SIZE];

static enum table_result run_in_slot(const struct pimlatch_bpf *bpf, uint32_t slot,
				     const struct table_command *command, const uint8_t *frame,
				     size_t length)
{
	LIBBPF_OPTS(bpf_test_run_opts, run, .data_in = frame, .data_size_in = length);

	bpf->bss->command = *command;
	bpf->bss->command.slot = slot;
	if (bpf_prog_test_run_opts(bpf_program__fd(bpf->progs.table_command), &run))
		return TABLE_UNKNOWN;
	return run.retval;
}

/* The program sends `packet` too, unless that is NULL. */
static enum table_result run_command(const struct link *link, const struct table_command *command,
				     const struct packet *packet)
{
	uint8_t frame[ETHERNET_HEADER_SIZE + PACKET_MAX];
	struct writer writer = {.start = frame, .capacity = sizeof(frame)};

	if (packet)
		write_frame(&writer, link, packet);
	else
		writer_bytes(&writer, no_frame, sizeof(no_frame));
	return run_in_slot(link_datapath(link)->bpf, link_slot(link), command, frame,
			   writer.length);
}

void tables_set_deadlines(struct datapath *datapath, uint32_t slot, const struct table_self *self)
{
	run_in_slot(datapath->bpf, slot,
		    &(struct table_command){.operation = TABLE_AUDIT, .self = *self}, no_frame,
		    sizeof(no_frame));
}

bool tables_repair(struct link *link)
{
	struct neighbor_table *table = &link_datapath(link)->snapshot;
	const struct table_balance *balance = &datapath_link(link)->balance;
	struct table_command audit = {
		.operation = TABLE_AUDIT,
		.self = datapath_link(link)->self,
	};
	bool deleted = !read_table(link, table);

	if (deleted)
		rebuild(link, table);
	/* Writing it whole may undo one packet's update, so that is done only if it must be. */
	if (deleted || table->limit != link->router->config->limits.neighbors)
		write_table(link, table);

	bool list_edited = memcmp(&table->balance, balance, sizeof(*balance)) != 0;

	if (list_edited)
		run_command(link,
			    &(struct table_command){.operation = TABLE_SET_BALANCE,
						    .balance = *balance},
			    NULL);
	return run_command(link, &audit, NULL) == TABLE_CHANGED || deleted || list_edited;
}

const struct neighbor_table *host_table_read(struct link *link)
{
	struct neighbor_table *table = &link_datapath(link)->snapshot;

	if (!datapath_link(link)->attachment)
		memset(table, 0, sizeof(*table));
	else if (!read_table(link, table))
		rebuild(link, table); /* until the audit puts it back */
	return table;
}

/* If this fails, the audit sets `self`. */
static bool apply(struct link *link, const struct table_command *command,
		  const struct packet *packet)
{
	struct datapath_link *mine = datapath_link(link);

	if (!mine->attachment)
		return false;
	if (command->operation == TABLE_SET_SELF) {
		mine->self = command->self;
	} else if (command->operation == TABLE_SET_BALANCE) {
		mine->balance = command->balance;
	} else if (command->operation == TABLE_CLEAR) {
		mine->self.eligible = false;
		mine->balance.count = 0;
	}
	return run_command(link, command, packet) != TABLE_UNKNOWN;
}

void host_table_command(struct link *link, const struct table_command *command)
{
	apply(link, command, NULL);
}

void host_table_announce(struct link *link, const struct table_command *command,
			 const struct packet *packet)
{
	/* The socket tries again, and can say why a packet does not leave. */
	if (!apply(link, command, link->router->config->observe ? NULL : packet))
		host_send(link, packet);
}

const struct gate *host_gate(const struct link *link)
{
	static const struct gate detached = {.closed_until = NEVER};

	return datapath_link(link)->attachment ? datapath_gate(link) : &detached;
}
