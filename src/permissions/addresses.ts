/** Which addresses `WebFetch` may reach. */
import ipaddr from 'ipaddr.js';

/**
 * Public addresses are allowed. Any other (loopback, private, link-local, reserved, or one that tunnels to such) needs
 * an entry in `allowed`: the host's name, the address, or a range such as `10.0.0.0/8`.
 */
export function mayReach(host: string, address: string, allowed: readonly string[]): boolean {
  if (!ipaddr.isValid(address)) return false;
  const parsed = ipaddr.process(address);
  // All global IPv6 lies in 2000::/3. The library calls some addresses outside it unicast, such as ::127.0.0.1.
  const isGlobal = parsed.kind() === 'ipv4' || parsed.match(ipaddr.parseCIDR('2000::/3'));
  if (parsed.range() === 'unicast' && isGlobal) return true;

  return allowed.some((entry) => {
    if (ipaddr.isValid(entry)) return ipaddr.process(entry).toString() === parsed.toString();
    if (!ipaddr.isValidCIDR(entry)) return entry.toLowerCase() === host.toLowerCase();
    const range = ipaddr.parseCIDR(entry);
    return range[0].kind() === parsed.kind() && parsed.match(range);
  });
}
