import { randomBytes } from 'node:crypto';

/** Such as `checkout-v42-9f31c2`. The end of an image reference is the part that tells builds apart. */
export function newId(subject: string, detail: string): string {
  const slug = (text: string): string => text.replace(/[^\w.]+/g, '-').replace(/^-|-$/g, '');
  const tail = (detail.split(/[/:@]/).at(-1) ?? '').slice(0, 24);
  return [slug(subject.slice(0, 100)), slug(tail), randomBytes(3).toString('hex')].filter(Boolean).join('-');
}
