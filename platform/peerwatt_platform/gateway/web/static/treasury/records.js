// The API's records that these pages use. Types only.

/**
 * @typedef {{number: string, title: string, total_micro: number, file_name: string}} DocumentSummary
 * @typedef {{statement: number, member: string, name: string, period: string, documents: DocumentSummary[],
 *   reference: string, issued: string, due: string, method: string, total_micro: number, open_micro: number,
 *   state: "open" | "paid" | "overdue", ordered: boolean, returned: boolean, mail: string | null, offset_micro: number,
 *   written_off_micro: number, by_sepa: boolean}} StatementDocuments
 * @typedef {{community: string[], members: Record<string, string[]>}} MissingDetails
 * @typedef {{kind: string, payments: number, amount_micro: number, without_account: string[], day: string,
 *   notes: string[]}} NextSepaFile
 * @typedef {{id: string, kind: string, created: string, day: string, payments: number, amount_micro: number,
 *   waiting: number, withdrawn: boolean}} SepaFile
 * @typedef {{next_files: NextSepaFile[], files: SepaFile[], doubtful: number, last_entry: string | null,
 *   unassigned_micro: Record<string, number>}} BankView
 * @typedef {{host: string, port: number, security: string, user: string, sender: string, pages_url: string}} MailServer
 * @typedef {{id: number, kind: string, member: string | null, recipient: string, state: string, queued: string,
 *   sent: string | null, error: string, next_try: string | null, new_address: string}} Mail
 * @typedef {{server: MailServer | null, counts: Record<string, number>, mails: Mail[], reminders_due: number}} Outbox
 * @typedef {{row: number, member: string, name: string, action: string, changes: Record<string, any>}} ImportedMember
 * @typedef {{applied: boolean, members: ImportedMember[], problems: string[], ignored_columns: string[],
 *   doubtful_letters: boolean, notes: string[]}} MemberImport
 */

export {};
