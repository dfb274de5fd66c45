#include "linux/bfd_daemon.h"

#include <errno.h>
#include <linux/filter.h>
#include <linux/if_ether.h>
#include <linux/if_packet.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/memory.h"
#include "linux/procfs.h"
#include "wire/bfd.h"

#define PROBE_LIFETIME (250 * MSEC)
#define TAP_SNAP_SIZE 256

struct bfd_tap {
	struct work closing;
	int socket;
	struct workqueue *queue;
};

static bool is_bfd_socket(const char *line, void *context UNUSED)
{
	return procfs_local_port(line) == BFD_PORT;
}

/* To try bind() could make a daemon fail as it starts. An IPv6 socket may serve IPv4 too. */
bool host_has_bfd_daemon(struct link *link)
{
	static struct daemon_probe {
		nsec_t valid_until;
		bool found;
	} probes[FAMILY_COUNT];
	struct daemon_probe *probe = &probes[link->family];
	nsec_t now = loop_now();

	if (now >= probe->valid_until) {
		probe->found =
			procfs_any("udp6", is_bfd_socket, NULL) ||
			(link->family == FAMILY_IPV4 && procfs_any("udp", is_bfd_socket, NULL));
		probe->valid_until = now + PROBE_LIFETIME;
	}
	return probe->found;
}

/* The packet is dropped unless the loaded field has this value. */
#define REQUIRE(size, offset, mask, value)                                                      \
	BPF_STMT(BPF_LD | (size) | BPF_ABS, offset), BPF_STMT(BPF_ALU | BPF_AND | BPF_K, mask), \
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, value, 1, 0), BPF_STMT(BPF_RET | BPF_K, 0)

static bool keep_outgoing_down_packets(int socket, enum family family)
{
	bool is_ipv4 = family == FAMILY_IPV4;
	uint32_t udp = packet_header_size(family, false);
	struct sock_filter code[] = {
		REQUIRE(BPF_W, SKF_AD_OFF + SKF_AD_PKTTYPE, 0xff, PACKET_OUTGOING),
		REQUIRE(BPF_B, 0, 0xf0, is_ipv4 ? 0x40 : 0x60),
		REQUIRE(BPF_B, is_ipv4 ? 9 : 6, 0xff, PROTOCOL_UDP),
		REQUIRE(BPF_H, udp + 2, 0xffff, BFD_PORT),
		REQUIRE(BPF_B, udp + UDP_HEADER_SIZE + 1, 0xc0, BFD_DOWN << 6),
		BPF_STMT(BPF_RET | BPF_K, TAP_SNAP_SIZE),
	};
	struct sock_fprog program = {.len = ARRAY_SIZE(code), .filter = code};

	return !setsockopt(socket, SOL_SOCKET, SO_ATTACH_FILTER, &program, sizeof(program));
}

struct bfd_tap *bfd_daemon_tap(struct workqueue *queue, const struct link *link)
{
	struct bfd_tap *tap = xcalloc(1, sizeof(*tap));
	struct sockaddr_ll interface = {
		.sll_family = AF_PACKET,
		.sll_protocol = be16(ETH_P_ALL),
		.sll_ifindex = link->status.ifindex,
	};

	tap->queue = queue;
	tap->socket = socket(AF_PACKET, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
	if (tap->socket < 0 || !keep_outgoing_down_packets(tap->socket, link->family) ||
	    bind(tap->socket, (struct sockaddr *)&interface, sizeof(interface)))
		log_warning("%s: cannot see which peers the host's other BFD daemon wants: %s",
			    link->label, strerror(errno));
	return tap;
}

bool host_bfd_tap_read(struct bfd_tap *tap, struct addr *peer, uint32_t *discriminator)
{
	uint8_t bytes[TAP_SNAP_SIZE];
	struct packet packet;

	for (ssize_t length; (length = recv(tap->socket, bytes, sizeof(bytes), 0)) >= 0;) {
		if (!packet_parse(bytes, length, &packet) ||
		    packet.length < sizeof(struct bfd_datagram))
			continue;
		*peer = packet.destination;
		*discriminator = load32(packet.payload + UDP_HEADER_SIZE +
					offsetof(struct bfd_control, my_discriminator));
		return true;
	}
	return false;
}

static void close_socket(struct work *work)
{
	const struct bfd_tap *tap = container_of(work, struct bfd_tap, closing);

	if (tap->socket >= 0)
		close(tap->socket);
}

/* Closing a packet socket waits for an RCU grace period (packet_release). */
void host_bfd_tap_close(struct bfd_tap *tap)
{
	workqueue_add(tap->queue, &tap->closing, close_socket, workqueue_free_work);
}
