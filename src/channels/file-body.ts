/** Reading a file from a platform's answer. A proxy or a lapsed link can answer with a login page and status 200. */
import { ChannelError, type RemoteFile } from './adapter.js';

export async function fileBody(response: Response, { name = '', mediaType = '' }: RemoteFile): Promise<Uint8Array> {
  const data = new Uint8Array(await response.arrayBuffer());
  const { ok, status, headers } = response;
  if (!ok) throw new ChannelError(`The download got HTTP ${status}.`, { permanent: status === 404 });
  const pageExpected = mediaType.includes('html') || /\.x?html?$/i.test(name);
  if (!pageExpected && headers.get('content-type')?.startsWith('text/html')) {
    throw new ChannelError('A web page came in place of the file.');
  }
  return data;
}
