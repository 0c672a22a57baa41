package schema

import (
	"reflect"
	"slices"
)

// Operation is one kind of request, with the agent that answers it and the roles that may send it.
type Operation struct {
	Service        Role
	Name           string
	Callers        []Role
	Request, Reply reflect.Type
}

// Op is an Operation whose payloads the compiler checks.
type Op[Request, Reply any] struct{ Operation }

var operations []Operation

func op[Request, Reply any](service Role, name string, callers ...Role) Op[Request, Reply] {
	o := Operation{service, name, callers, reflect.TypeFor[Request](), reflect.TypeFor[Reply]()}
	operations = append(operations, o)
	return Op[Request, Reply]{o}
}

// Operations lists every operation. The broker's permissions are made from it.
func Operations() []Operation { return slices.Clone(operations) }

// The operations. Each is safe to send again.
var (
	OpEnroll   = op[EnrollRequest, ChangeReply](RoleGM, "enroll", RoleOperator)
	OpDefine   = op[DefineRequest, ChangeReply](RoleGM, "define", RoleOperator)
	OpGrant    = op[GrantRequest, ChangeReply](RoleGM, "grant", RoleOperator)
	OpRevoke   = op[RevokeRequest, ChangeReply](RoleGM, "revoke", RoleOperator)
	OpUserKey  = op[Empty, Sealed](RoleGM, "user-key", RoleInstitution)
	OpConsumer = op[ConsumerRequest, ConsumerReply](RoleGM, "consumer", RoleObserver, RoleOperator)

	OpMasterKey   = op[Empty, Parcel](RoleCA, "master-key", RoleGM)
	OpFunctionKey = op[FunctionRequest, Parcel](RoleCA, "function-key", RoleInstitution)
	OpParcel      = op[ParcelRequest, Chunk](RoleCA, "parcel", RoleGM, RoleInstitution)

	OpPutChunk    = op[PutChunkRequest, Empty](RoleCloud, "put-chunk", RoleHolder, RoleCA)
	OpFindPart    = op[Part, PartReply](RoleCloud, "find-part", RoleHolder)
	OpCommitBatch = op[CommitBatchRequest, PartReply](RoleCloud, "commit-batch", RoleHolder)
	OpCommitKey   = op[CommitKeyRequest, Empty](RoleCloud, "commit-key", RoleCA)
	OpList        = op[FunctionRequest, Holdings](RoleCloud, "list", RoleInstitution)
	OpRead        = op[ReadRequest, ReadReply](RoleCloud, "read", RoleInstitution)
	OpStatus      = op[Empty, CloudStatus](RoleCloud, "status", RoleOperator, RoleObserver)
	OpVerify      = op[VerifyRequest, BatchReport](RoleCloud, "verify", RoleOperator, RoleObserver)

	// A service drops a field that it does not know, and never answers an operation that it
	// does not know. So what must not be dropped has an operation of its own.

	OpDefineWithPrecision = op[DefineRequest, ChangeReply](RoleGM, "define-with-precision", RoleOperator)
	OpStrict              = op[Change, ChangeReply](RoleGM, "strict", RoleOperator)
	OpRemove              = op[NameRequest, ChangeReply](RoleGM, "remove", RoleOperator)
	OpRekey               = op[EnrollRequest, ChangeReply](RoleGM, "rekey", RoleOperator)
	OpRetire              = op[NameRequest, ChangeReply](RoleGM, "retire", RoleOperator)
	OpRotate              = op[RotateRequest, ChangeReply](RoleGM, "rotate", RoleOperator, RoleCloud)
	OpCloseReads          = op[Change, ChangeReply](RoleGM, "close-reads", RoleCloud)

	OpBegin      = op[BeginRequest, BeginReply](RoleCloud, "begin", RoleHolder)
	OpScreen     = op[ScreenRequest, ScreenReply](RoleCloud, "screen", RoleHolder)
	OpCommitPart = op[CommitPartRequest, PartReply](RoleCloud, "commit-part", RoleHolder)
	OpFinish     = op[FinishRequest, FinishReply](RoleCloud, "finish", RoleHolder)
	OpErase      = op[EraseRequest, EraseReply](RoleCloud, "erase", RoleHolder, RoleOperator)
	OpUploads    = op[UploadsRequest, UploadsReply](RoleCloud, "uploads", RoleHolder, RoleOperator, RoleObserver)
	OpSelect     = op[SelectRequest, Selection](RoleCloud, "select", RoleInstitution)
	OpDescribe   = op[DescribeRequest, Description](RoleCloud, "describe", RoleInstitution)

	// The service that answers an upgrade has marked its folder, so that only an upgraded ehrshare can run from it.
	OpUpgradeCA    = op[Empty, Empty](RoleCA, "upgrade-ca", RoleGM)
	OpUpgradeCloud = op[Empty, Empty](RoleCloud, "upgrade-cloud", RoleGM)
)
