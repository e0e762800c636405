// Sec-WebSocket-Extensions (RFC 6455 §9.1), for any extension and on either end.
import { orNothing } from '../base/errors.js';
import { extension } from './ws-internals.js';

/** The parameters of an extension, as in Sec-WebSocket-Extensions. One without a value is `true`. */
export type ExtensionParams = Record<string, string | true>;

/** What an agreed extension leaves with a link. No two may have the same reserved bit. */
export interface Terms {
  readonly rsv: 1 | 2 | 3;
}

/** An extension's part in a handshake. The `Extension` of `sockvisor/frames` is one, and says what each step does. */
export interface Negotiator<Agreed extends Terms> {
  readonly name: string;
  offer(): ExtensionParams;
  accept(offer: ExtensionParams): { answer: ExtensionParams; transform: Agreed } | undefined;
  confirm(answer: ExtensionParams): Agreed;
}

function formatExtension(name: string, params: ExtensionParams): string {
  return extension.format({ [name]: [params] });
}

/** `params` is unset where one is given twice. Throws if the header is malformed. */
function parseExtensions(header: string | undefined): { name: string; params: ExtensionParams | undefined }[] {
  return Object.entries(header === undefined ? {} : extension.parse(header)).flatMap(([name, offers = []]) =>
    offers.map((offer) => {
      const entries = Object.entries(offer);
      const single = entries.every(([, values]) => values.length === 1);
      return {
        name,
        params: single ? Object.fromEntries(entries.map(([key, [value = true]]) => [key, value])) : undefined,
      };
    }),
  );
}

const clashes = (terms: Terms, others: Terms[]): boolean => others.some(({ rsv }) => rsv === terms.rsv);

/** A client's header. It is empty where there is nothing to offer. */
export function offerExtensions(extensions: readonly Negotiator<Terms>[]): string {
  return extensions.map((each) => formatExtension(each.name, each.offer())).join(', ');
}

/** A server takes each offer that it can, and declines the rest. `undefined` if the header is malformed. */
export function acceptExtensions<Agreed extends Terms>(
  header: string | undefined,
  extensions: readonly Negotiator<Agreed>[],
): { header: string; agreed: Agreed[] } | undefined {
  const offers = orNothing(() => parseExtensions(header));
  if (!offers) return undefined;
  const agreed: Agreed[] = [];
  const answers: string[] = [];
  for (const { name, params } of offers) {
    const accepted = params && extensions.find((each) => each.name === name)?.accept(params);
    if (!accepted || clashes(accepted.transform, agreed)) continue;
    agreed.push(accepted.transform);
    answers.push(formatExtension(name, accepted.answer));
  }
  return { header: answers.join(', '), agreed };
}

/** A client takes the server's answer. Throws unless it answers what was offered. */
export function confirmExtensions<Agreed extends Terms>(
  header: string | undefined,
  extensions: readonly Negotiator<Agreed>[],
): Agreed[] {
  const agreed: Agreed[] = [];
  for (const { name, params } of parseExtensions(header)) {
    const wrong = (why: string): Error => new Error(`${name} is not as offered: ${why}`);
    const offered = extensions.find((each) => each.name === name);
    if (!offered) throw wrong('nothing of that name was');
    if (!params) throw wrong('it has a parameter twice');
    const terms = offered.confirm(params);
    if (clashes(terms, agreed)) throw wrong('it comes twice, or shares its reserved bit');
    agreed.push(terms);
  }
  return agreed;
}
